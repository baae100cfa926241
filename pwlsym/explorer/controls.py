"""The page's widgets, and where each stands in the template."""

from typing import Any

from bokeh.layouts import column, grid, row
from bokeh.models import (
    Button,
    CustomJS,
    CustomJSTickFormatter,
    Div,
    InlineStyleSheet,
    Select,
    Slider,
    TextAreaInput,
    TextInput,
)

from pwlsym import EXPORT_TARGETS
from pwlsym.explorer.facts import read_template
from pwlsym.explorer.state import FIELDS

PROBLEM_FILE = "problem file"
PLANES = {"kp and ki": ("kp", "ki"), "kp and kd": ("kp", "kd"), "ki and kd": ("ki", "kd")}
_WIDE: Any = {"sizing_mode": "stretch_width"}
_DOWNLOAD = """
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([text.value], {type: "text/plain"}))
link.download = text.tags[0]
link.click()
"""


def _field(name: str, title: str, **options: Any) -> Any:
    narrow = [".bk-input { padding: 0 6px }"]
    return TextInput(
        title=title, css_classes=[name], stylesheets=narrow, min_width=60, **_WIDE, **options
    )


class Controls:
    def __init__(self) -> None:
        self._style = InlineStyleSheet(css=read_template("pieces.css"))
        self.plant, self.status, self.message = map(self._text, ("plant", "status", "message"))
        self.figures, self.notes, self.fit = map(self._text, ("figures", "notes", "fit"))
        self.legend, self.file_notes = self._text("legend"), self._text("file-notes")
        self.formulas = self._text("formulas", disable_math=False)

        decades = CustomJSTickFormatter(code="return (10**tick).toPrecision(3)")
        sliders: Any = {"value": 1.4, "start": 1.05, "end": 3.0, "bar_color": "#1f6fc4", **_WIDE}
        self.speed = Slider(title="Speed, crossover up to", step=0.02, format=decades, **sliders)
        self.ms = Slider(title="Robustness, Ms up to", step=0.05, **sliders)
        self.speed.css_classes, self.ms.css_classes = ["speed"], ["ms"]
        self.fields = {name: _field(name, name) for name in FIELDS}
        self.pin, self.reset = Button(label="Pin", **_WIDE), Button(label="Recommended", **_WIDE)
        self.plane = Select(options=list(PLANES), value="kp and ki", css_classes=["plane"])
        self.cell = Select(css_classes=["cell"], **_WIDE)

        self.equations = self._area("equations", rows=4, title="Equations or transfer function")
        self.delay = _field("delay", "Further dead time")
        self.use_plant = Button(label="Design for this plant", align="end", **_WIDE)
        self.columns = {
            name: _field(f"{name}-column", f"{name} column", placeholder="found")
            for name in ("time", "input", "output")
        }
        self.upload = Div(name="upload", visible=False)
        """The template's script puts a log's name, size and content into its tags."""

        targets = [PROBLEM_FILE, *EXPORT_TARGETS]
        self.target = Select(title="Show", options=targets, value=PROBLEM_FILE, **_WIDE)
        self.target.css_classes = ["target"]
        self.period = _field("period", "Period, for exports")
        self.file = self._area("file", rows=16)
        self.copy, self.download = Button(label="Copy"), Button(label="Download")
        self.use_problem = Button(label="Use the edited problem")
        copying = "navigator.clipboard.writeText(text.value)"
        for button, code in ((self.copy, copying), (self.download, _DOWNLOAD)):
            button.js_on_click(CustomJS(args={"text": self.file}, code=code))

    def _text(self, name: str, *, disable_math: bool = True) -> Any:
        sheets: Any = [self._style]
        return Div(css_classes=[name], stylesheets=sheets, disable_math=disable_math, **_WIDE)

    def _area(self, name: str, **options: Any) -> Any:
        sheets: Any = [self._style]
        return TextAreaInput(
            css_classes=[name], stylesheets=sheets, max_length=10**7, **_WIDE, **options
        )

    def layouts(self) -> dict[str, Any]:
        fields = grid(list(self.fields.values()), ncols=3, sizing_mode="stretch_width")
        buttons = row(self.pin, self.reset, **_WIDE)
        texts = ("plant", "status", "message", "figures", "notes", "fit", "legend", "formulas")
        return {name: getattr(self, name) for name in (*texts, "plane", "cell", "upload")} | {
            "tuning": column(self.speed, self.ms, fields, buttons, **_WIDE),
            "source": column(self.equations, row(self.delay, self.use_plant, **_WIDE), **_WIDE),
            "columns": row(*self.columns.values(), **_WIDE),
            "files": column(
                row(self.target, self.period, **_WIDE),
                self.file,
                row(self.copy, self.download, self.use_problem),
                **_WIDE,
            ),
            "file_notes": self.file_notes,
        }
