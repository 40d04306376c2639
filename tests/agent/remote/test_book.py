import json
import shutil

import pytest

from agent.config.revision import revision_of
from agent.remote import book as books
from agent.remote import record
from agent.remote.book import Book
from agent.remote.offer import Offer
from agent.remote.record import Baseline
from tests.support.commands import ROOT
from tests.support.revisions import OTHER_PUBLIC, PUBLIC, SITE, edited, remote_table

LOCAL = SITE + remote_table()
BASELINE = Baseline({"card1": True}, [("north", "1")], {})
A, B = PUBLIC, OTHER_PUBLIC


@pytest.fixture
def start(tmp_path):
    """As after a kill of the one before."""
    started = []

    def start(text=LOCAL):
        for book in started:
            book._lock.release()
        started.append(Book(tmp_path, tmp_path / "site.toml", revision_of("local", text, "")))
        return started[-1]

    return start


def apply(book, number, keys=(A,), signer=A, *, keep=True):
    new = revision_of("office", f"revision = {number}\n" + edited(LOCAL, f'"{A}"', json.dumps(keys)), "")
    if not book.try_offer(Offer(new, signer), BASELINE):
        return None
    book.switched(new, "")
    if keep:
        book.keep()
    return book


def running(book):
    return (book.trial or book.good).origin, (book.trial or book.good).number


def test_a_crash_on_probation_goes_back_for_good_but_a_clean_stop_begins_probation_again(start):
    apply(apply(start(), 2), 3, keep=False).close()
    book = start()
    assert (running(book), book.baseline, book.good.number) == (("office", 3), BASELINE, 2)
    book = start()
    assert (running(book), book.trust.highest, book.events[-1].cause) == (("office", 2), 3, books.CRASHED)


def test_an_edit_of_the_local_file_wins_but_a_new_comment_does_not(start):
    apply(start(), 2)
    assert running(start(LOCAL + "# checked\n")) == ("office", 2)
    book = start(edited(LOCAL, "6.0", "6.5"))
    assert (running(book), book.trust.highest) == (("local", None), 2)
    assert running(start()) == ("local", None)


def test_a_replaced_key_stays_replaced_until_the_local_file_lists_other_keys(start):
    apply(apply(start(), 2, (A, B)), 3, (B,), B)
    assert start(edited(LOCAL, "6.0", "6.5")).trust[1:3] == ((B,), 3)
    assert start(edited(LOCAL, f'"{A}"', json.dumps([A, B]))).trust[1:3] == (tuple(sorted((A, B))), 3)
    assert start(edited(LOCAL, A, "a" * 64)).trust[1:3] == (("a" * 64,), None)


@pytest.mark.parametrize(
    ("trials", "left"), [([((A, B), A)], (A,)), ([((A, B), A), ((B,), B)], (B,))], ids=["added", "replaced"]
)
def test_a_rollback_withdraws_new_keys_but_never_the_one_that_signed(start, trials, left):
    book = start()
    for number, (keys, signer) in enumerate(trials, 2):
        apply(book, number, keys, signer, keep=False)
    assert start().trust.keys == left


def test_there_is_no_going_back_to_settings_that_the_new_local_file_forbids(start):
    book = start()
    swaps = [("address = 1", "address = 2"), ("address = 1", "listen_only = true")]
    assert [book.can_go_back_from(revision_of("local", edited(LOCAL, *s), "")) for s in swaps] == [True, False]


def test_nothing_is_applied_while_the_record_cannot_be_written(start, tmp_path, monkeypatch):
    monkeypatch.setattr(books, "RETRY_S", 0)
    book = start()
    (tmp_path / "revisions.part").mkdir()
    assert (apply(book, 2), book.trust.highest, bool(book.trouble)) == (None, None, True)
    (tmp_path / "revisions.part").rmdir()
    assert (running(apply(book, 2)), book.trouble) == (("office", 2), "")


@pytest.mark.parametrize(("damaged", "found"), [(1, ("office", 2)), (2, ("local", None))])
def test_a_damaged_record_gives_way_to_its_copy_and_then_to_the_local_file(start, tmp_path, damaged, found):
    apply(start(), 2)
    for name in record.FILE_NAMES[:damaged]:
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(b"6.0", b"7.0"))
    assert running(book := start()) == found
    assert "7.0" not in book.good.text
    assert (tmp_path / "revisions.json.damaged").exists() == (damaged == 2)
    assert b"7.0" not in (tmp_path / "revisions.json").read_bytes()


def test_a_wiped_folder_is_written_again(start, tmp_path):
    book = apply(start(), 2)
    shutil.rmtree(tmp_path)
    book.mend()
    assert running(start()) == ("office", 2)


def test_the_record_has_a_bound_and_is_private(start, tmp_path):
    book, sizes = start(), []
    for number in range(100, 160):
        sizes.append((apply(book, number) and tmp_path / "revisions.json").stat().st_size)
    assert max(sizes[30:]) - min(sizes[30:]) < 10
    assert (tmp_path / "revisions.json").stat().st_mode & 0o777 == 0o600


def test_a_record_of_version_1_is_read(start, tmp_path):
    shutil.copy(ROOT / "tests/fixtures/revisions-v1.json", tmp_path / "revisions.json")
    book = start()
    assert (running(book), book.good.number, book.baseline) == (("office", 3), 2, BASELINE)
    assert book.trust[1:3] == (tuple(sorted((A, B))), 3)


def rolled_back_locally(book):
    broken = revision_of("local", edited(LOCAL, "address = 1", "address = 2"), "")
    book.take_local(broken, BASELINE)
    book.switched(broken, "")
    book.roll_back("why")
    book.switched(book.good, None)
    return broken


@pytest.mark.parametrize("number", [None, 2], ids=["local", "office"])
def test_a_local_file_that_was_rolled_back_stays_so_at_a_start_but_a_reload_tries_it_again(start, number):
    broken = rolled_back_locally(apply(start(), number) if number else start())
    book = start(broken.text)
    assert (book.good.number, book.good.settings.device[0].address, book.is_news(broken)) == (number, 1, True)
    apply(book, 3, keep=False)
    assert start(broken.text).good.settings.device[0].address == 1


def test_putting_the_local_file_back_after_a_rollback_is_recorded(start):
    rolled_back_locally(book := start())
    restored = revision_of("local", LOCAL, "")
    assert book.is_news(restored)
    book.take_local(restored, BASELINE)
    apply(book, 2)
    assert running(start()) == ("office", 2)


def test_a_second_service_leaves_the_record_alone(start, tmp_path, monkeypatch):
    monkeypatch.setattr(books, "LOCK_WAIT_S", 0)
    apply(apply(start(), 2, (A, B)), 3, (B,), B)
    second = Book(tmp_path, tmp_path / "test.toml", revision_of("local", SITE, ""))
    second.close()
    assert (second.trouble, running(book := start()), book.trust.keys) == (
        "another service is using it",
        ("office", 3),
        (B,),
    )
