# A coarse bank, bands filled in parallel, and their merge: first aligned, then precessing.


rule banks:
    input:
        study.of_every_bank("bank.hdf"),
    localrule: True


rule coarse_bank:
    input:
        seeds=study.seed_banks,
    output:
        "{space}/{kind}/coarse.hdf",
    log:
        "logs/{space}/{kind}/coarse.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **study.resources("coarse_bank"),
    params:
        settings=study.fingerprint(dependencies.coarse),
        seeds=lambda _, input: " ".join(f"--seed-bank {path}" for path in input.seeds),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} place {resources.stage} --space {wildcards.space} --kind {wildcards.kind} --coarse {params.seeds}"
        " --output {output} 2> {log}"


rule bands:
    input:
        "{space}/{kind}/coarse.hdf",
    output:
        "{space}/{kind}/bands.json",
    log:
        "logs/{space}/{kind}/bands.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **study.resources("bands"),
    params:
        settings=study.fingerprint(dependencies.bands),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} bands {resources.stage} --space {wildcards.space} --kind {wildcards.kind} --bank {input}"
        " --output {output} 2> {log}"


rule fill_band:
    input:
        bands="{space}/{kind}/bands.json",
        seeds=study.band_seeds,
    output:
        "{space}/{kind}/bands/{cell}.hdf",
    log:
        "logs/{space}/{kind}/band-{cell}.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **study.resources("fill_band"),
        most_templates=study.most_templates,
    params:
        settings=study.fingerprint(dependencies.fill),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} place {resources.stage} --space {wildcards.space} --kind {wildcards.kind}"
        " --band {input.bands} {wildcards.cell} --seed-bank {input.seeds}"
        " --forecast {resources.most_templates} --output {output} 2> {log}"


rule merge_bank:
    input:
        study.bank_parts,
    output:
        "{space}/{kind}/bank.hdf",
    log:
        "logs/{space}/{kind}/merge.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **study.resources("merge_bank"),
    params:
        settings=study.fingerprint(dependencies.merge),
    shell:
        "SKYMAX_LOG={log} {resources.skymax} merge {resources.stage} --space {wildcards.space} --kind {wildcards.kind} --output {output} {input}"
        " 2> {log}"
