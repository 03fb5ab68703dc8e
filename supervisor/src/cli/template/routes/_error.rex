// Answers a 404 or a failure in this folder and below. The status is already set.
unless isString(headers.accept).contains("text/html") do
  return {ok: false, error: error.code}
end

res.headers.content-type = "text/html"
template.render(fs.read("_layouts/error.html"), {
  title: config.title
  status: error.status
  message: when error.status == 404 do "There is no such page." else "Something went wrong." end
})
