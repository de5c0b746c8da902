"""The text of --help."""

from harvestlab.sweep.config.catalogue import Catalogue, description

# The first screen of a terminal, 24 lines of 80 columns, holds these.
FIRST = (
    ("Compare schemes with the optimum", "-m scheme=rca_rl,td3 nmcr=0.1,0.5"),
    ("Repeat the paper's main table", "sweep=paper_online"),
    ("Try another model", "-m scheme=rca_rl,dp_learn reward=packet env.wake_cost=1"),
    ("Size a node's panel and storage", "sweep=my_node node=lora_supercap arrival=sunlight"),
    ("Write a scheme as C for a microcontroller", "task=export scheme=rca_rl nmcr=0.1"),
)
MORE = (
    ("-m traffic=age scheme=dp_learn,best_effort", "lower the age of information"),
    ("-m scheme.eta3=1e-4,1e-3,1e-2", "vary a setting"),
    ("-m scheme=rca_rl,td3 precision=0.1", "add seeds until within 0.1"),
    ("sweep=my_trace arrival.path=FILE", "choose a scheme for your log"),
    ("arrival=trace arrival.path=FILE", "use measured energy"),
    ("-m task=tune scheme=rca_rl,ppo", "tune; then add tuned=true to a run"),
    ("-m task=tune tune.across=true nmcr=0.1,0.5", "tune one setting for all scenarios"),
    ("--config-dir FOLDER scheme=NAME", "run a scheme of your own"),
    ("--config-dir FOLDER scheme=NAME task=debug", "step through it"),
    ("--config-dir FOLDER +experiment=NAME", "run a setup that you keep in a file"),
    ("task=report", "rebuild the last report"),
    ("task=report scheme=rca_rl,td3", "report on all such stored jobs"),
    ("task=figure figure.x=nsnr_db", "draw one figure for a paper"),
    ("task=pack", "zip the results for a co-author"),
    ("task=ui", "open MLflow"),
    ("task=clean", "see what can be removed"),
    ("--cfg job scheme=td3", "list every setting"),
)
GROUPS = ("scheme", "arrival", "channel", "env", "reward", "traffic", "protocol", "node", "sweep")


def usage(program: str, catalogue: Catalogue, whole: bool) -> str:
    lines = [
        "Power control for energy-harvesting radios, measured against the optimum.",
        f"\nUsage: {program} [-m] [--config-dir FOLDER] [key=value ...]\n",
        *(f"{purpose}:\n  {program} {arguments}" for purpose, arguments in FIRST),
        "\n-m runs every combination of comma-separated values.",
        "Some schemes: rca_rl (the paper's), dp_learn, td3, greedy, opt (the optimum).",
        "nmcr is a slot's mean harvest over the battery's capacity.",
        "Each command prints its answer, and writes results/report.html.",
    ]
    if not whole:
        return "\n".join([*lines, "\n--help all adds more commands, and every scheme and sweep."])
    lines += ["\nMore commands", *(f"  {words:<43} {purpose}" for words, purpose in MORE)]
    lines.append(
        "\nOther keys: nmcr, battery, nsnr_db, seeds, seed, fresh, out, ray.*, tracking.uri"
    )
    for group in GROUPS:
        lines.append(f"\n{group}=")
        lines += [f"  {n:<22} {description(path)}" for n, path in catalogue.options(group).items()]
    return "\n".join(lines)
