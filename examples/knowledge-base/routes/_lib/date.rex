// A date or a timestamp, for layouts/partials/date.html. None if the text is neither.
extern text: string | none

ms = time.parse(text, {zone: config.zone})
ms and {
  iso: time.format(ms, "%Y-%m-%d", {zone: config.zone})
  words: time.format(ms, "%-d %B %Y", {zone: config.zone})
}
