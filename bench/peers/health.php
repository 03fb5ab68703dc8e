<?php

declare(strict_types=1);

$requestId = $_SERVER['HTTP_X_REQUEST_ID'] ?? bin2hex(random_bytes(16));
header("x-request-id: $requestId");
header('x-content-type-options: nosniff');
header('x-frame-options: DENY');

$body = json_encode(['ok' => true]);
header('content-type: application/json');
header('content-length: ' . strlen($body));
echo $body;
