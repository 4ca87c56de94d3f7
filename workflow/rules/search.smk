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
            search.log(step),
        conda:
            "../../envs/environment.yaml"
        threads: search.threads(step, workflow)
        resources:
            **study.resources(rule_name),
        params:
            settings=search.fingerprint(step),
            job=search.arguments(step),
        shell:
            "SKYMAX_LOG={log} {resources.skymax} search {resources.stage} --bank {input.banks} {params.job}"
            " --cores {threads} > {log} 2>&1"
