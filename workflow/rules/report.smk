# The report.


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
    conda:
        ENVIRONMENT
    resources:
        **study.resources("write_report"),
    params:
        settings=study.fingerprint(dependencies.report),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} report {resources.stage} --output . 2> {log}"
