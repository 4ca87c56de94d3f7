"""From triggers to ranked candidates, in the unshifted data and in the time slides.

A folder named `search` would hide the public function `skymax.search`.
"""
