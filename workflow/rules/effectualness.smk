# Signals, their fitting factors, and the averages over them.


rule effectualness:
    input:
        expand("{space}/effectualness.json", space=SPACES),
        study.cross_checks(),
    localrule: True


rule injections:
    output:
        "{space}/injections/{batch}.hdf",
    log:
        "logs/{space}/injections-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("injections"),
    params:
        settings=study.fingerprint(dependencies.injections),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} injections {resources.stage} --space {wildcards.space} --batch {wildcards.batch} --output {output}"
        " 2> {log}"


rule fitting_factors:
    input:
        injections="{space}/injections/{batch}.hdf",
        banks=study.banks,
    output:
        "{space}/fitting-factors/{batch}.hdf",
    log:
        "logs/{space}/fitting-factors-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("fitting_factors"),
        network="",
    params:
        settings=study.fingerprint(dependencies.fitting),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} fitting-factors {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --injections {input.injections} {resources.network} --output {output} 2> {log}"


rule average_fitting_factors:
    input:
        study.batches("{space}/fitting-factors"),
    output:
        "{space}/effectualness.json",
    log:
        "logs/{space}/effectualness.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("average_fitting_factors"),
    params:
        settings=study.fingerprint(dependencies.effectualness),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} effectualness {resources.stage} --space {wildcards.space} --fitting-factors {input} --output {output}"
        " 2> {log}"


rule cross_check_injections:
    output:
        "{space}/cross-checks/{check}/injections/{batch}.hdf",
    log:
        "logs/{space}/cross-checks/{check}/injections-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("cross_check_injections"),
    params:
        settings=study.fingerprint(dependencies.injections),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} injections {resources.stage} --space {wildcards.space} --cross-check {wildcards.check}"
        " --batch {wildcards.batch} --output {output} 2> {log}"


rule cross_check_fitting_factors:
    input:
        injections="{space}/cross-checks/{check}/injections/{batch}.hdf",
        banks=study.banks,
    output:
        "{space}/cross-checks/{check}/fitting-factors/{batch}.hdf",
    log:
        "logs/{space}/cross-checks/{check}/fitting-factors-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("cross_check_fitting_factors"),
    params:
        settings=study.fingerprint(dependencies.fitting),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} fitting-factors {resources.stage} --space {wildcards.space} --cross-check {wildcards.check}"
        " --bank {input.banks} --injections {input.injections} --output {output} 2> {log}"


use rule fitting_factors as cross_check_baseline with:
    input:
        injections="{space}/cross-checks/{check}/injections/{batch}.hdf",
        banks=study.banks,
    output:
        "{space}/cross-checks/{check}/baseline/{batch}.hdf",
    log:
        "logs/{space}/cross-checks/{check}/baseline-{batch}.log",
    resources:
        **study.resources("cross_check_baseline"),
        network="",
    params:
        settings=study.fingerprint(dependencies.baseline),


rule cross_check:
    input:
        check=study.batches("{space}/cross-checks/{check}/fitting-factors"),
        baseline=study.batches("{space}/cross-checks/{check}/baseline"),
    output:
        "{space}/cross-checks/{check}.json",
    log:
        "logs/{space}/cross-checks/{check}/effectualness.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("cross_check"),
    params:
        settings=study.fingerprint(dependencies.effectualness),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} effectualness {resources.stage} --space {wildcards.space} --fitting-factors {input.check}"
        " --baseline {input.baseline} --output {output} 2> {log}"
