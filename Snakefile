# The skymax study. With no config this runs the demo, into results/.

from skymax.pipeline.study import Study

study = Study.from_snakemake(config, workflow)


workdir: study.outdir


include: "workflow/rules/common.smk"
include: "workflow/rules/bank.smk"
include: "workflow/rules/effectualness.smk"
include: "workflow/rules/background.smk"
include: "workflow/rules/sensitivity.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/report.smk"


workflow.localrules(*study.light_rules())


rule candidates:
    input:
        expand("{space}/search/candidates.csv", space=SPACES if study.config.data.strain else []),
    localrule: True


rule report:
    default_target: True
    input:
        "report.html",
        rules.candidates.input,
    localrule: True


onstart:
    study.start(workflow)
