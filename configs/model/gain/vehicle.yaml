# What `likelihood=vehicle` needs under any method: its levels are multiples of the median.
gain: median
