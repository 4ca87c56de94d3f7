# Noise through each sub-bank, time slides, and thresholds.


rule thresholds:
    input:
        study.of_every_bank("thresholds.json"),
    localrule: True


rule filter:
    input:
        bank="{space}/{kind}/bank.hdf",
        sampled=study.sampled_for_cut,
    output:
        "{space}/{kind}/triggers/slice-{part}/chunks-{first}-{last}.hdf",
    log:
        "logs/{space}/{kind}/filter-slice-{part}-chunks-{first}-{last}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("filter"),
        sampled=study.options("sampled"),
    params:
        settings=study.fingerprint(dependencies.first_pass),
        slices=study.slices,
        chunks=lambda wildcards: list(range(int(wildcards.first), int(wildcards.last) + 1)),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} filter {resources.stage} --space {wildcards.space} --bank {input.bank}"
        " --slice {wildcards.part} {params.slices} --chunk {params.chunks} {resources.sampled}"
        " --output {output} 2> {log}"


rule slides:
    input:
        bank="{space}/{kind}/bank.hdf",
        triggers=study.triggers,
    output:
        "{space}/{kind}/slides/slice-{part}.hdf",
    log:
        "logs/{space}/{kind}/slides-slice-{part}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("slides"),
    params:
        settings=study.fingerprint(dependencies.slides),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} slides {resources.stage} --space {wildcards.space} --bank {input.bank} --triggers {input.triggers}"
        " --output {output} 2> {log}"


rule background:
    input:
        study.slides,
    output:
        "{space}/{kind}/background.hdf",
    log:
        "logs/{space}/{kind}/background.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("background"),
    params:
        settings=study.fingerprint(dependencies.background),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} background {resources.stage} --space {wildcards.space} --slides {input} --output {output} 2> {log}"


rule predict:
    input:
        "{space}/{kind}/bank.hdf",
    output:
        "{space}/{kind}/prediction.hdf",
    log:
        "logs/{space}/{kind}/predict.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("predict"),
    params:
        settings=study.fingerprint(dependencies.prediction),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} predict {resources.stage} --space {wildcards.space} --bank {input} --output {output} > {log} 2>&1"


rule sample:
    input:
        bank="{space}/{kind}/bank.hdf",
        prior=study.prior,
    output:
        "{space}/{kind}/sampled-{ranking}.hdf",
    log:
        "logs/{space}/{kind}/sample-{ranking}.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("sample"),
        prior=study.options("prior"),
    params:
        settings=study.fingerprint(dependencies.sampling),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} predict {resources.stage} --space {wildcards.space} --bank {input.bank} --estimate sampled"
        " --ranking {wildcards.ranking} {resources.prior} --output {output} > {log} 2>&1"


rule threshold:
    input:
        background="{space}/{kind}/background.hdf",
        prediction=study.prediction,
        sampled=study.sampled,
    output:
        "{space}/{kind}/thresholds.json",
    log:
        "logs/{space}/{kind}/thresholds.log",
    conda:
        ENVIRONMENT
    resources:
        **study.resources("threshold"),
        estimates=study.options("prediction", "sampled"),
    params:
        settings=study.fingerprint(dependencies.thresholds),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} thresholds {resources.stage} --background {input.background} {resources.estimates}"
        " --output {output} 2> {log}"
