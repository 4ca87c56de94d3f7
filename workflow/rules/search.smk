# The search of recorded strain: one rule for each step of `skymax.stages.search.steps`.

from skymax.pipeline.search_rules import RULE_OF

search = study.search_rules

for step, rule_name in RULE_OF.items():

    rule:
        name:
            rule_name
        input:
            banks=search.banks,
            earlier=search.earlier(step),
        output:
            search.outputs(step),
        log:
            search.log(step, ".log"),
        benchmark:
            search.log(step, ".tsv")
        conda:
            "../../envs/environment.yaml"
        threads: search.threads(step, workflow)
        resources:
            **study.resources(rule_name),
        params:
            settings=search.fingerprint(step),
        shell:
            "{resources.skymax} search {resources.stage} --bank {input.banks} --cores {threads} " + search.words(
                step
            ) + " > {log} 2>&1"
