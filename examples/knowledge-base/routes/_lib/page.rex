// An HTML page from layouts/NAME.html, which can use each file of layouts/partials/ by its name.
extern name: string
extern data: {*: unknown}

partials = {(regex.match("([^/]+)\\.html$", file).1): fs.read(file) for file in fs.glob("layouts/partials/*.html")}
res.headers.content-type = "text/html"
template.render(fs.read(`layouts/${name}.html`), {...data, site: config.site}, partials)
