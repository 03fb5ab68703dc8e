// A user's picture, or their initial on a colour that their name decides.

unless me do res.abort(401) end
res.headers.cache-control = "private, max-age=3600"
when params.name == config.bot do res.rewrite("/icon.svg") end

when blobs.meta(`avatar:${params.name}`) do res.blob(`avatar:${params.name}`) end

// Earlier versions of the chat kept pictures in the database.
when picture = db.get-bytes(`avatar:${params.name}`) do
  res.headers.content-type = lib.image-type(picture)
  return picture
end

hue = math.round(bytes.from-hex(crypto.hash("sha256", params.name)).0 * 360 / 256)
res.headers.content-type = "image/svg+xml"
html`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 40">
  <rect width="40" height="40" fill="hsl(${hue} 45% 42%)"/>
  <text x="20" y="26.5" fill="#fff" font-family="sans-serif" font-size="18" font-weight="600" text-anchor="middle">${params.name.0.upper()}</text>
</svg>`
