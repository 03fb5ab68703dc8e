// An HTML page from routes/_pages/.
extern name: string
extern data: {*: unknown}

res.headers.content-type = "text/html"
res.headers.cache-control = "no-store"
template.render(fs.read(`_pages/${name}.html`), {...data, config: config}, {layout: fs.read("_pages/layout.html")})
