# The description of each kind of experiment. The metric glossary is appended to it.
harvestlab: One run for each job. Tick some runs and press Compare to see them side by side.
sweep: The jobs of one sweep. The run named "report" holds its report, tables and figures.
tuning: Each study with its best trial, then the trials. Sort by Created to nest them.
