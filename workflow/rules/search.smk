# The search of real data, if the config names some. Each job is one step of `skymax search`.


rule candidates:
    input:
        expand("{space}/search/candidates.csv", space=SPACES if study.config.data.strain else []),
    localrule: True


rule search_data:
    input:
        banks=study.searched_banks,
    output:
        "{space}/search/work/data-{piece}.hdf",
    log:
        "logs/{space}/search/data-{piece}.log",
    benchmark:
        "logs/{space}/search/data-{piece}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_data"),
    params:
        settings=study.search_fingerprint("data"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step data {wildcards.piece} > {log} 2>&1"


rule search_triggers:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("data"),
    output:
        "{space}/search/work/triggers-{piece}-{part}.hdf",
    log:
        "logs/{space}/search/triggers-{piece}-{part}.log",
    benchmark:
        "logs/{space}/search/triggers-{piece}-{part}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_triggers"),
    params:
        settings=study.search_fingerprint("triggers"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step triggers {wildcards.piece} {wildcards.part} > {log} 2>&1"


rule search_singles:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("data", "triggers"),
    output:
        "{space}/search/work/singles-{piece}.hdf",
    log:
        "logs/{space}/search/singles-{piece}.log",
    benchmark:
        "logs/{space}/search/singles-{piece}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_singles"),
    params:
        settings=study.search_fingerprint("singles"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step singles {wildcards.piece} > {log} 2>&1"


rule search_noise:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("data", "triggers", "singles"),
    output:
        "{space}/search/work/noise.hdf",
    log:
        "logs/{space}/search/noise.log",
    benchmark:
        "logs/{space}/search/noise.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_noise"),
    params:
        settings=study.search_fingerprint("noise"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step noise > {log} 2>&1"


rule search_events:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("noise"),
    output:
        "{space}/search/work/events-{batch}.hdf",
    log:
        "logs/{space}/search/events-{batch}.log",
    benchmark:
        "logs/{space}/search/events-{batch}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_events"),
    params:
        settings=study.search_fingerprint("events"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step events {wildcards.batch} > {log} 2>&1"


rule search_injections:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("noise"),
    output:
        "{space}/search/work/injections-{batch}.hdf",
    log:
        "logs/{space}/search/injections-{batch}.log",
    benchmark:
        "logs/{space}/search/injections-{batch}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search_injections"),
    params:
        settings=study.search_fingerprint("injections"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step injections {wildcards.batch} > {log} 2>&1"


rule search:
    input:
        banks=study.searched_banks,
        earlier=study.search_inputs("events", "injections"),
    output:
        "{space}/search/candidates.csv",
        "{space}/search/background.csv",
        "{space}/search/report.html",
    log:
        "logs/{space}/search.log",
    benchmark:
        "logs/{space}/search.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("search"),
    params:
        settings=study.search_fingerprint("results"),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input.banks}"
        " --output {wildcards.space}/search --step results > {log} 2>&1"
