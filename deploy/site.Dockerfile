# The server's image with one project in it:
#   docker build -t my-site -f deploy/site.Dockerfile my-site
FROM rex
COPY --chown=10001:10001 . /site
WORKDIR /site
