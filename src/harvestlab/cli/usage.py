"""The text of --help."""

from harvestlab.config.composing.catalogue import Catalogue, description

COMMON = (
    ("-m scheme=rca_rl,td3 nmcr=0.1,0.5", "compare schemes"),
    ("-m scheme.eta3=1e-4,1e-3,1e-2", "vary a setting"),
    ("-m scheme=rca_rl,td3 precision=0.1", "add seeds until losses are within 0.1"),
    ("sweep=my_trace arrival.path=FILE", "find the scheme and battery for your log"),
    ("sweep=my_node node=lora_supercap arrival.path=FILE", "find the panel and storage to buy"),
    ("arrival=trace arrival.path=FILE arrival.column=NAME", "use measured energy"),
    ("sweep=paper_limits", "repeat a table of the paper"),
    ("-m task=tune scheme=rca_rl,ppo", "tune; then add tuned=true to a run"),
    ("-m task=tune tune.across=true nmcr=0.1,0.5", "tune one setting for all scenarios"),
    ("--config-dir FOLDER scheme=NAME", "run a scheme of your own"),
    ("--config-dir FOLDER scheme=NAME task=debug", "step through it"),
    ("-m reward=shannon,packet env.wake_cost=0,1", "change the world"),
    ("task=export scheme=rca_rl nmcr=0.1", "write it as C for a microcontroller"),
    ("task=report", "rebuild the last report"),
    ("task=report scheme=rca_rl,td3", "report on all such jobs ever stored"),
    ("task=ui", "open MLflow"),
    ("task=clean", "see what can be removed"),
    ("--cfg job scheme=td3", "list every setting"),
)


def usage(program: str, catalogue: Catalogue) -> str:
    lines = [
        "Power control for energy-harvesting radios: how far is each scheme from the optimum?",
        f"\nUsage: {program} [-m] [--config-dir FOLDER] [key=value ...]\n\nCommon commands",
        *(f"  {arguments:<53} {purpose}" for arguments, purpose in COMMON),
        "\nOther keys: nmcr, battery, nsnr_db, seeds, seed, fresh, out, ray.*, tracking.uri",
    ]
    for group in ("scheme", "arrival", "channel", "env", "reward", "protocol", "node", "sweep"):
        lines.append(f"\n{group}=")
        lines += [f"  {n:<22} {description(path)}" for n, path in catalogue.options(group).items()]
    return "\n".join(lines)
