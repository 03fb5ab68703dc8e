//! Reads the certificates and keys that `[db]` names.

use rex_config::decode_source;
use std::path::Path;

/// Gives the file as plain UTF-8. `key` is the setting that names it.
pub(crate) fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    let name = format!("[db] {key}: {}", path.display());
    let bytes = std::fs::read(path).map_err(|error| format!("{name}: {error}"))?;
    let (wanted, label) =
        if key == "tls_key" { ("key", "PRIVATE KEY") } else { ("certificate", "CERTIFICATE") };
    match decode_source(&name, &bytes) {
        Ok(text) if text.contains(&format!("{label}-----")) => Ok(text.into_bytes()),
        _ => Err(format!("{name}: the file has no {wanted} in PEM form")),
    }
}
