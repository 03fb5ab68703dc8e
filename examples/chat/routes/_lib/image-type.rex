// The media type of a picture by its first bytes, or none. SVG is left out, as it can hold scripts.
extern picture: unknown

start = picture.slice(0, 12).hex()
signatures = {png: "^89504e47", jpeg: "^ffd8ff", gif: "^47494638", webp: "^52494646.{8}57454250"}
[regex.match(signature, start) and `image/${name}` for name, signature in signatures].0
