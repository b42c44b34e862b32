"""What each shipped checkpoint is measured against."""

PREDECESSORS = {
    "1bit-v2": "1bit",
    "2bit-v2": "2bit",
    "2bit-fast-v2": "2bit-fast",
    "3bit-v2": "3bit",
    "1bit-v3": "1bit-v2",
    "2bit-v3": "2bit-v2",
    "2bit-v3@iterations=6": "2bit-fast-v2",
    "3bit-v3": "3bit-v2",
}
