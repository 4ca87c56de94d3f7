# This machine. Every job uses one core.
cores: all

# To keep the running jobs within some memory as well:
# resources:
#   mem_mb: 8000
