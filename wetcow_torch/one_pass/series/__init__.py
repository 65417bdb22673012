"""The one-pass method for series: features from fixed modes, under a closed-form read-out."""
