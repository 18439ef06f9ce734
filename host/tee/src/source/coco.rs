//! Reports from the REST API of the Confidential Containers attestation agent.

use std::net::SocketAddr;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::Deserialize;
use serde::de::IgnoredAny;
use sev::firmware::guest::AttestationReport;
use sev::firmware::host::{CertTableEntry, CertType};
use sev::parser::ByteParser;

use super::{Report, http};
use crate::error::printable;
use crate::{Error, Platform};

const TIMEOUT: Duration = Duration::from_secs(30);

/// The reply does not name its platform: the members present tell.
#[derive(Deserialize)]
struct Reply {
    attestation_report: Option<AttestationReport>,
    cert_chain: Option<Vec<CertTableEntry>>,
    quote: Option<String>,
    svn: Option<IgnoredAny>,
}

pub(super) fn report(address: SocketAddr, data: &str) -> Result<Report, Error> {
    let reply = http::get(address, &format!("/aa/evidence?runtime_data={data}"), TIMEOUT);
    match reply.map_err(|source| Error::Agent { address, source })? {
        (200, body) => parse(&body).map_err(|why| Error::Unusable(printable(&why))),
        (404, _) => {
            let reason = "start it with `--features attestation` or `--features all`".into();
            Err(Error::Refused { status: 404, reason })
        }
        (status, body) => Err(Error::Refused { status, reason: printable(&String::from_utf8_lossy(&body)) }),
    }
}

fn parse(body: &[u8]) -> Result<Report, String> {
    let reply = serde_json::from_slice(body).map_err(|error| format!("the agent's JSON: {error}"))?;
    match reply {
        Reply { attestation_report: Some(report), cert_chain, .. } => {
            let quote = report.to_bytes().map_err(|error| format!("the agent's SEV-SNP report: {error}"))?;
            let vcek = cert_chain.into_iter().flatten().find(|entry| entry.cert_type == CertType::VCEK);
            Ok(Report { platform: Platform::AmdSevSnp, quote: quote.into(), vcek: vcek.map(|it| it.data) })
        }
        Reply { quote: Some(quote), .. } => {
            let quote = BASE64.decode(quote).map_err(|_| "the agent's quote is not base64")?;
            // The header's TEE type.
            let tdx = quote.get(4..8) == Some(&[0x81, 0, 0, 0]);
            Ok(Report {
                platform: if tdx { Platform::IntelTdx } else { Platform::IntelSgx },
                quote,
                vcek: None,
            })
        }
        Reply { svn: Some(_), .. } => Err("the agent found no TEE and used its sample attester".into()),
        _ => Err("the agent's platform is not SEV-SNP, TDX or SGX".into()),
    }
}
