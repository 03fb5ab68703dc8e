// A file of guides/, with the fields of its front matter.
extern file: string

text = fs.read(file)
meta = markdown.meta(text)
slug = regex.match("([^/]+)\\.md$", file).1
{slug: slug, title: meta.title, summary: meta.summary, order: meta.order, date: lib.date(meta.updated), text: text}
