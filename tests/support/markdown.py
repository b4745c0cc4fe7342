"""Tables, as benchmarks print them."""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
