// The page for a 404 or a failure. The API has its own, in JSON.

page = {site: config.site, status: error.status, title: "Something went wrong", advice: "Please try again in a moment."}
when error.status == 404 do
  page.title = "Page not found"
  page.advice = "It may have been moved or deleted."
end

res.headers.content-type = "text/html"
page.content = template.render(fs.read("layouts/error.html"), page)
template.render(fs.read("layouts/page.html"), page)
