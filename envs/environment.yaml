# skymax's dependencies, with the ranges of pyproject.toml, for conda, mamba or micromamba:
#   micromamba create -f envs/environment.yaml && micromamba activate skymax && pip install --no-deps .
name: skymax
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - astropy-base>=7
  - gwosc>=0.8.3
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - numba>=0.64
  - numpy>=2.4.5
  - psutil>=5.9
  - pydantic>=2.11
  - pyyaml>=6.0.3
  - requests>=2.32
  - scipy>=1.15
  - tenacity>=9.1.4
  - tqdm>=4.66
  - pip
  - pip:
      - igwn-ligolw>=2.1
      - lalsuite>=7.26
      - snakemake>=9.27,<10
      - snakemake-executor-plugin-htcondor>=0.3; sys_platform == 'linux' and (platform_machine == 'x86_64' or platform_machine == 'aarch64')
      - snakemake-executor-plugin-slurm>=2.8
