# The comparison of searches: template priors, signals ranked in noise, and sensitive volumes.


rule searches:
    input:
        [f"{name}/searches.json" for name, space in study.config.spaces.items() if space.searches.signals],
    localrule: True


rule prior:
    input:
        "{space}/{kind}/bank.hdf",
    output:
        "{space}/{kind}/prior.hdf",
    log:
        "logs/{space}/{kind}/prior.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("prior"),
    params:
        settings=study.fingerprint(dependencies.prior),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} prior {resources.stage} --space {wildcards.space} --bank {input}"
        " --output {output} 2> {log}"


rule compared_signals:
    output:
        "{space}/searches/injections/{batch}.hdf",
    log:
        "logs/{space}/searches/injections-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("compared_signals"),
    params:
        settings=study.fingerprint(dependencies.search_signals),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} injections {resources.stage} --space {wildcards.space} --for-searches"
        " --batch {wildcards.batch} --output {output} 2> {log}"


use rule fitting_factors as compared_fitting_factors with:
    input:
        injections="{space}/searches/injections/{batch}.hdf",
        banks=study.compared_banks,
    output:
        "{space}/searches/fitting-factors/{batch}.hdf",
    log:
        "logs/{space}/searches/fitting-factors-{batch}.log",
    resources:
        **study.resources("compared_fitting_factors"),
        network="--network",
    params:
        settings=study.fingerprint(dependencies.compared_fitting),


rule ladders:
    input:
        bank="{space}/{kind}/bank.hdf",
        injections="{space}/searches/injections/{batch}.hdf",
        prior=study.prior,
    output:
        "{space}/{kind}/ladders-{ranking}/{batch}.hdf",
    log:
        "logs/{space}/{kind}/ladders-{ranking}-{batch}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("ladders"),
        prior=study.options("prior"),
    params:
        settings=study.fingerprint(dependencies.amplitude_scans),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} ladders {resources.stage} --space {wildcards.space} --bank {input.bank}"
        " --injections {input.injections} --ranking {wildcards.ranking} {resources.prior} --output {output} 2> {log}"


rule volumes:
    input:
        study.comparison_inputs,
    output:
        "{space}/searches.json",
    log:
        "logs/{space}/searches.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("volumes"),
    params:
        settings=study.fingerprint(dependencies.volumes),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} volumes {resources.stage} --space {wildcards.space} --folder {wildcards.space}"
        " --output {output} 2> {log}"
