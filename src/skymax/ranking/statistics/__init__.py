"""One file for each ranking statistic. The file's name is the one that `--ranking` takes."""
