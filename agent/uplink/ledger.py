"""Which records each uplink is owed. It lives in memory, so that uplinks work on while the disk does not."""

from collections.abc import Collection, Iterable

from msgspec import Struct, field

from agent.uplink.ranges import Ranges

MOST_RUNS = 1000
"""In one set of records. The ledger is written at every commit, so it must stay small."""
BEFORE_ALL = -(2**62)


class Account(Struct):
    waiting: Ranges = field(default_factory=Ranges)
    set_aside: Ranges = field(default_factory=Ranges)
    lost: int = 0

    def lose(self, first: int, end: int) -> int:
        count = self.waiting.remove(first, end) + self.set_aside.remove(first, end)
        self.lost += count
        return count

    def refuse(self, number: int) -> None:
        if self.waiting.remove(number, number + 1):
            self.set_aside.add(number, number + 1)
        if len(runs := self.set_aside.runs()) > MOST_RUNS:
            self.lost += self.set_aside.remove(*runs[0])

    def try_again(self) -> None:
        self.waiting.update(self.set_aside)
        self.set_aside = Ranges()


class Ledger(Struct):
    """Each start of the service numbers its records from 0, so those of earlier ones are negative."""

    accounts: dict[str, Account] = {}
    """Those of uplinks that have left the settings stay, until a new uplink takes them over."""
    held: Ranges = field(default_factory=Ranges)
    """The summary of a cycle that a stop cut short, until it is known whether the next start carries on with it."""
    next: int = 0
    offset: int = 0
    """From a record's number to its key on the disk."""

    def owed(self) -> Ranges:
        owed = Ranges(list(self.held.edges))
        for account in self.accounts.values():
            owed.update(account.waiting)
            owed.update(account.set_aside)
        return owed

    def owe(self, numbers: Ranges, uplinks: Iterable[str]) -> None:
        for uplink in uplinks:
            self.accounts[uplink].waiting.update(numbers)

    def take_over(self, earlier: "Ledger", uplinks: Collection[str]) -> None:
        """Add an earlier start's debts. A new uplink gets those of any that has gone, as when a URL is corrected."""
        self.offset = earlier.offset + earlier.next
        self.held.update(earlier.held, -earlier.next)
        heirs = [uplink for uplink in uplinks if uplink not in earlier.accounts]
        for uplink, old in earlier.accounts.items():
            is_inherited = heirs and uplink not in uplinks
            if is_inherited:
                old.try_again()
            elif not (uplink in uplinks or old.waiting or old.set_aside):
                continue
            for heir in heirs if is_inherited else [uplink]:
                account = self.accounts.setdefault(heir, Account())
                account.waiting.update(old.waiting, -earlier.next)
                account.set_aside.update(old.set_aside, -earlier.next)
                account.lost += old.lost
