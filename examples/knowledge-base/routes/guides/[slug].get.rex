// A Markdown file from guides/.

// A parameter can hold an encoded slash, so only listed files are read.
text = fs.read(fs.glob("guides/*.md").contains(`guides/${params.slug}.md`))
unless text do res.rewrite("/_missing") end // No such route: _error.rex answers.

res.headers.content-type = "text/html"
template.render(fs.read("layouts/page.html"), {
  site: config.site
  title: text.split("\n").0.replace("# ", "").trim()
  content: html`<article><p class="eyebrow">Guide</p>${html.raw(markdown.render(text))}</article>`
})
