// The feed is the article list, narrowed to the authors whom the caller follows.

paging = [query.(name) and `&${name}=${url.encode(`${query.(name)}`)}` for name in ["limit", "offset"]]
res.rewrite(`/api/articles?feed${paging.join("")}`)
