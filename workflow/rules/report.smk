# The report, and the search of real data if the config names some.


rule candidates:
    input:
        expand("{space}/search/candidates.csv", space=SPACES if study.config.data.strain else []),
    localrule: True


rule search:
    input:
        study.banks,
    output:
        "{space}/search/candidates.csv",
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
        settings=study.fingerprint(dependencies.search),
    shell:
        "{resources.skymax} search {resources.stage} --space {wildcards.space} --bank {input} --output {wildcards.space}/search"
        " > {log} 2>&1"


rule write_report:
    input:
        rules.effectualness.input,
        rules.thresholds.input,
        rules.maps.input,
        rules.searches.input,
    output:
        "report.html",
        "summary.json",
        directory("report"),
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    conda:
        ENVIRONMENT
    resources:
        **study.resources("write_report"),
    params:
        settings=study.fingerprint(dependencies.report),
    shell:
        "{resources.skymax} report {resources.stage} --output . 2> {log}"
