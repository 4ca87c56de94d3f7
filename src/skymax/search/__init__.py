"""From triggers to ranked candidates, in the unshifted data and in the time slides."""
