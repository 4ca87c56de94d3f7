# The relative sensitivity, its maps, and the check with real injections.


rule maps:
    input:
        expand("{space}/maps.json", space=SPACES),
    localrule: True


rule injection_check:
    input:
        study.banks,
    output:
        "{space}/injection-check.json",
    log:
        "logs/{space}/injection-check.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("injection_check"),
    params:
        settings=study.fingerprint(dependencies.injection_check),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} injection-check {resources.stage} --space {wildcards.space} --bank {input} --output {output} 2> {log}"


rule sensitivity_maps:
    input:
        fitting_factors=study.batches("{space}/fitting-factors"),
        thresholds=expand("{{space}}/{kind}/thresholds.json", kind=KINDS),
        check=study.injection_check,
    output:
        "{space}/maps.json",
    log:
        "logs/{space}/maps.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("sensitivity_maps"),
    params:
        settings=study.fingerprint(dependencies.maps),
        check=lambda _, input: " ".join(f"--injection-check {path}" for path in input.check),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} maps {resources.stage} --space {wildcards.space} --fitting-factors {input.fitting_factors}"
        " --thresholds {input.thresholds} {params.check} --output {output} 2> {log}"
