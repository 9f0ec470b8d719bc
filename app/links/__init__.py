"""Links: who may follow one, and where its original comes from."""
