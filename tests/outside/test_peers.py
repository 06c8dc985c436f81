import io
import random

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import rrcf


def test_duckdb_and_pyarrow_read_a_store_as_it_is(perennial, tmp_path):
    (tmp_path / "a.csv").write_text("time,from,to\n2024-01-02,007,b\n2024-01-01,a,b\n")
    (tmp_path / "b.csv").write_text("time,from,to\n2024-01-03,c,d\n")
    for name in ("a.csv", "b.csv"):
        perennial("ingest", name, "-o", "store", "--append")
    store = tmp_path / "store"
    assert pq.read_table(store).select(["src", "seq"]).to_pydict() == {"src": ["a", "007", "c"], "seq": [0, 1, 2]}
    assert duckdb.sql(f"SELECT day(ts), src FROM '{store}/*.parquet'").fetchall() == [(1, "a"), (2, "007"), (3, "c")]
    footer = pq.read_metadata(store / "part-00000001.parquet")
    assert footer.metadata[b"perennial.store.version"] == b"1"
    assert [footer.schema.names[column.column_index] for column in footer.row_group(0).sorting_columns] == ["ts", "seq"]
    assert footer.row_group(0).column(0).statistics.has_min_max


def rrcf_scores(rows, seed):
    chooser, scores = random.Random(seed), np.zeros(len(rows))
    for number in range(10):
        tree = rrcf.RCTree(random_state=10 * seed + number)
        for at, (snippet, f, p) in enumerate(rows[["snippet", "f", "p"]].itertuples(index=False)):
            if snippet in tree.leaves:
                tree.forget_point(snippet)
            elif len(tree.leaves) == 256:
                tree.forget_point(chooser.choice(list(tree.leaves)))
            tree.insert_point(np.array([f, p]), index=snippet)
            scores[at] += tree.codisp(snippet) / 10
    return scores


def test_forest_scores_agree_with_rrcf(perennial):
    def ours(seed):
        sql = f"FROM anomalies(synthetic_edges(rows => 1500, nodes => 60), method => 'penminer', seed => {seed})"
        return pd.read_csv(io.StringIO(perennial("--format", "csv", "-c", sql).stdout))

    runs = [ours(seed) for seed in range(8)]
    assert runs[0].snippet.nunique() > 256
    mine = np.array([run.score for run in runs])
    theirs = np.array([rrcf_scores(runs[0], seed) for seed in range(8)])
    means = [scores.mean(axis=1) for scores in (mine, theirs)]
    standard_error = np.sqrt(sum(mean.var(ddof=1) / len(mean) for mean in means))
    print(f"means {means[0].mean():.3f} and {means[1].mean():.3f}, standard error {standard_error:.3f}")
    assert abs(means[0].mean() - means[1].mean()) < 3 * standard_error
    # Row by row, rrcf must be as like our forest as our forest is with other seeds.
    reseeded = np.array([ours(seed).score for seed in range(8, 16)])
    _, with_rrcf, with_itself = np.corrcoef([scores.mean(axis=0) for scores in (mine, theirs, reseeded)])[0]
    print(f"correlation {with_rrcf:.3f} with rrcf, {with_itself:.3f} with itself")
    assert with_rrcf > with_itself - 0.01 > 0.9
