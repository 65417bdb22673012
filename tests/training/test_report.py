from wetcow_training.report import format_table


def test_the_table_gives_the_mean_and_deviation_over_seeds():
    keys = ("model", "parameters", "val_accuracy", "test_accuracy", "train_seconds")
    runs = [
        ("wetcow", 10_010, 0.9, 0.8, 1.0),
        ("gru", 990, 0.5, 0.25, 12.0),
        ("wetcow", 10_010, 1.0, 0.8, 2.0),
    ]
    assert format_table([dict(zip(keys, run, strict=True)) for run in runs]).splitlines() == [
        "| model  | parameters |    val accuracy |   test accuracy | train seconds |",
        "| ------ | ---------: | --------------: | --------------: | ------------: |",
        "| wetcow |     10,010 | 0.9500 ± 0.0707 | 0.8000 ± 0.0000 |           1.5 |",
        "| gru    |        990 |          0.5000 |          0.2500 |          12.0 |",
    ]
