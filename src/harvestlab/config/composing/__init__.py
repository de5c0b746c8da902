"""From the command line, sweeps and YAML files to one plain config for each job."""
