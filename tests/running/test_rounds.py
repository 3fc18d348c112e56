"""How a run is cut into rounds and commits, which a large sweep's speed and memory rest on."""

import weakref

import mcsim
from mcsim._running import engine, orchestrator
from mcsim._store import writer

RUN = {"sweep": {"deadline": [0.7, 0.9]}, "trials": 40_000, "threads": 1, "quiet": True}


def _starts_of_rounds(monkeypatch):
    starts, write = set(), writer.MemoryWriter.write

    def noted(self, arrays, point, trial):
        starts.add(trial)
        write(self, arrays, point, trial)

    monkeypatch.setattr(writer.MemoryWriter, "write", noted)
    return starts


def test_rounds_grow_with_the_histograms_and_change_no_result(monkeypatch):
    starts = _starts_of_rounds(monkeypatch)
    monkeypatch.setattr(engine, "_ROUND_SECONDS", 0)
    monkeypatch.setattr(engine, "_TILE_SECONDS", 1e3)
    monkeypatch.setattr(engine, "_ROUND_SECONDS_PER_PACKED_BYTE", 1)
    grown = mcsim.run(**RUN).summary().to_csv()
    assert len(starts) == 3  # The second round is drawn before the first has filled any bin.
    monkeypatch.setattr(engine, "_ROUND_SECONDS_PER_PACKED_BYTE", 0)
    assert mcsim.run(**RUN).summary().to_csv() == grown
    assert len(starts) == 10


def test_a_committed_tally_is_not_kept(monkeypatch):
    saved, still_held, save = [], [], writer.save_checkpoint

    def noted(part):
        still_held.append(sum(tally() is not None for tally in saved))
        saved.append(weakref.ref(part.tally))
        save(part)

    monkeypatch.setattr(writer, "save_checkpoint", noted)
    monkeypatch.setattr(writer.PartWriter, "is_committing", False)
    monkeypatch.setattr(orchestrator, "COMMIT_SECONDS", 0)
    monkeypatch.setattr(engine, "_MAX_ROUND", 8192)
    mcsim.run(**RUN, out="results.h5")
    assert still_held == [0] * 5
