# The versions of constraints.txt, for conda:
#   conda env create -f envs/environment.yaml && conda activate skymax && pip install --no-deps .
name: skymax
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - astropy=8.0.3
  - h5py=3.16.0
  - jinja2=3.1.6
  - matplotlib=3.11.2
  - numba=0.68.1
  - numpy=2.4.6
  - pydantic=2.14.4
  - pyyaml=6.0.5
  - scipy=1.17.1
  - tqdm=4.70.2
  - pip
  - pip:
      - igwn-ligolw==2.1.1
      - lalsuite==8.0.2
      - snakemake==9.27.2
      - snakemake-executor-plugin-htcondor==0.3.0; sys_platform == 'linux' and (platform_machine == 'x86_64' or platform_machine == 'aarch64')
      - snakemake-executor-plugin-slurm==2.8.0
