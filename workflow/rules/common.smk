# What all rules share.
#
# A command holds only fixed words, validated names and paths inside the output folder. All other
# settings reach it through the file `resources.stage` names, so no text from a config meets a shell.
# That file is not an input: `params.settings` fingerprints the part of it that the rule uses.

from skymax.config.spaces import ALL_KINDS, KINDS
from skymax.ranking.registry import ranking_names
from skymax.stages import dependencies

# For the record: jobs run in the Python that Snakemake runs in.
ENVIRONMENT = "../../envs/environment.yaml"
SPACES = list(study.config.spaces)


wildcard_constraints:
    space="|".join(SPACES),
    kind="|".join(ALL_KINDS),
    ranking="|".join(ranking_names()),
    check="[a-z][a-z0-9_]*",
    cell=r"\d+",
    batch=r"\d+",
    part=r"\d+",
    first=r"\d+",
    last=r"\d+",
