blobs.put(params.name, req)
