ngx.header["x-request-id"] = ngx.var.http_x_request_id or ngx.var.request_id
ngx.header["x-content-type-options"] = "nosniff"
ngx.header["x-frame-options"] = "DENY"
