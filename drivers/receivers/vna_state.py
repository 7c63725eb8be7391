"""Keeps a VNA's own set-up in a file on the VNA while we use it. No list of queries could cover all of it."""

from fahad_hil.drivers.links import replies
from fahad_hil.drivers.links.scpi import ScpiConversation
from fahad_hil.drivers.receivers.vna_dialects import MARK, Dialect
from fahad_hil.errors import DeviceError

_FOUND, _AFTER_A_KILL, _EARLIER = "fahad-hil", "fahad-hil-killed", "fahad-hil-earlier"  # the files' names
_WITH_CALIBRATION_AND_TRACES = "CDST"
_LONGEST_FILE_S = 60.0  # allowed for a state with large calibrations


class SavedState:
    """The state that a VNA had on opening. It is saved with the RF off, so that recalling it sends nothing.

    The file is deleted once it is recalled, so one that is still there is from a command that was killed. A PNA can
    be set to refuse copying and deleting, so neither has to work.
    """

    def __init__(self, scpi: ScpiConversation, dialect: Dialect) -> None:
        self._scpi, self._dialect = scpi, dialect
        self.file = dialect.state_file.format(name=_FOUND)

    def save(self, cure: str) -> None:
        """Save the user's set-up. After a kill that is the one in the file, and not the one in force."""
        scpi, dialect = self._scpi, self._dialect
        if dialect.save_type:
            scpi.remember(dialect.save_type)
        if self._is_marked():
            self._store(dialect.state_file.format(name=_AFTER_A_KILL), cure)  # somebody may have worked on
            self._load()  # if the file has gone, what is in force is all that there is to keep
        else:  # the VNA may have been preset after a kill
            self._finish(f'MMEM:COPY "{self.file}","{dialect.state_file.format(name=_EARLIER)}"')
        self._store(self.file, cure)
        scpi.apply(scpi.found, cure)  # at once, so that a kill cannot lose the save type

    def recall(self) -> None:
        if errors := self._load():
            raise DeviceError(f"the VNA did not recall its set-up ({errors}).")

    def delete(self) -> None:
        self._finish(f'MMEM:DEL "{self.file}"')

    def _is_marked(self) -> bool:
        if self._dialect.list_traces:
            return self._scpi.attempt(f"CALC1:PAR:SEL '{MARK}'")
        return MARK in self._scpi.ask("DISP:WIND1:TITL:DATA?", str)

    def _store(self, file: str, cure: str) -> None:
        if self._dialect.save_type:
            self._scpi.apply([f"{self._dialect.save_type} {_WITH_CALIBRATION_AND_TRACES}"], cure)
        if errors := self._finish(self._dialect.store.format(file=file)):
            raise DeviceError(
                f"the VNA could not save its set-up as {file} ({errors}), so that was left alone. {cure} Is "
                "there room on its disk? If the set-up may be lost, set receiver.restore_setup = false."
            )

    def _load(self) -> str:
        errors = self._finish(self._dialect.recall.format(file=self.file))
        self._scpi.switch_output(False)  # a recall may begin with a preset
        return errors

    def _finish(self, command: str) -> str:
        """Send a command, wait for it, and return its errors."""
        self._scpi.send("*CLS")  # a sweep that failed may have left some
        self._scpi.send(command)
        self._scpi.ask("*OPC?", replies.flag, _LONGEST_FILE_S)
        return self._scpi.errors()
