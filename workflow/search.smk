# A search on its own, for `skymax search --cores N` and `--profile NAME`. Only that command can start it.

from skymax.pipeline.search_run import SearchRun

study = SearchRun()


workdir: study.work


wildcard_constraints:
    batch=r"-?\d+",
    part=r"\d+",


rule waiting_jobs:
    input:
        study.targets,
    localrule: True


include: "rules/search.smk"


onstart:
    study.start(workflow)
