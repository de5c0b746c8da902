# OCA-OL-SA that estimates e from every slot
defaults: [oca_ol_sa, _self_]
_target_: every_slot.EverySlot
label: OCA-OL-SA counting every slot
