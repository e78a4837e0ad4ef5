"""Small edits of files, for the property tests."""

from hypothesis import strategies as st

WORDS = [
    b"",
    b"-1",
    b"0",
    b"99999999999",
    b"nan",
    b"<",
    b">",
    b'"',
    b"\n",
    b"*",
    b"1e308",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(WORDS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


def damaged(data, changes, marks):
    """Edits land just after a mark, where the structure is; elsewhere they would only change a number."""
    for where, length, word in changes:
        place, offset = divmod(where * (len(marks) - 1e-9), 1)
        start = marks[int(place)] + int(offset * 60)
        data = data[:start] + word + data[start + (length or len(word)) :]
    return data
