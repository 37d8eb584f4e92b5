from dwchanest.cli.output import print_table, tell


def test_text_from_files_stays_text(capsys):
    print_table("[/title]", ["[bold]name"], [["[red]x[/blue] :smile: \x1b[2J"]])
    tell("\x1b]0;title\x07")
    out, err = capsys.readouterr()
    assert all(text in out for text in ("[/title]", "[bold]name", "[red]x[/blue] :smile:"))
    assert "\x1b" not in out + err


def test_a_wide_table_is_not_folded_in_a_pipe(capsys):
    print_table("", ["a", "b"], [["x" * 150, "y" * 150]])
    assert ["x" * 150, "y" * 150] in [line.split() for line in capsys.readouterr().out.splitlines()]
