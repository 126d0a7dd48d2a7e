//! x402, versions 2 and 1, with the `exact` scheme on EVM networks.

use std::path::Path;
use std::time::Duration;

use canon::{Base64, Dialect, Digest, Json, Kind, ObjectWriter, Quoted, Value};
use service::client::{Client, Endpoint};
use service::server::axum::http::HeaderMap;
use service::server::axum::response::Response;
use service::server::{Problem, bearer_token, json};

use crate::job::invalid;
use crate::{Error, replay};

/// An EIP-3009 token on one network.
#[derive(Clone, Debug)]
pub struct Token {
    network: String,
    /// The network's name in version 1, which has names for only some.
    short_name: Option<&'static str>,
    address: String,
    /// Of its EIP-712 domain.
    name: String,
    version: String,
}

impl Token {
    /// USDC on `base` (`eip155:8453`) or `base-sepolia` (`eip155:84532`).
    ///
    /// # Errors
    /// It is another network.
    pub fn usdc(network: &str) -> Result<Self, Error> {
        let known = NETWORKS.into_iter().find(|known| [known.0, known.1].contains(&network));
        let unknown =
            || format!("USDC is known on base and base-sepolia, not on {}", Quoted(network));
        let (id, _, address, name) = known.ok_or_else(|| Error::Setting(unknown()))?;
        Self::new(id, address, name, "2")
    }

    /// Any token, by its network (`eip155:N`), its address, and its EIP-712 name and version.
    ///
    /// # Errors
    /// The network or the address is malformed.
    pub fn new(network: &str, address: &str, name: &str, version: &str) -> Result<Self, Error> {
        let known = NETWORKS.into_iter().find(|known| [known.0, known.1].contains(&network));
        let network = known.map_or(network, |known| known.0);
        if network.strip_prefix("eip155:").is_none_or(|id| id.parse::<u64>().is_err()) {
            return Err(Error::Setting(format!(
                "{} is not a network such as eip155:8453",
                Quoted(network)
            )));
        }
        let [network, name, version] = [network, name, version].map(str::to_owned);
        Ok(Self {
            network,
            short_name: known.map(|known| known.1),
            address: checked_address(address)?,
            name,
            version,
        })
    }
}

/// The price of one answer, and the facilitator that checks and settles payments.
#[derive(Clone, Debug)]
#[must_use]
pub struct Paywall {
    facilitator: Endpoint,
    client: Client,
    token: Token,
    pay_to: String,
    amount: u128,
    exempt: Vec<Digest>,
    /// How long an authorization must last.
    pub(crate) seconds: u64,
}

/// An authorization that a client sent. Nothing about it is checked yet.
pub(crate) struct Payment {
    version: i64,
    /// For the facilitator, with our own requirements in place of the client's copy.
    body: String,
    pub(crate) payer: String,
    pub(crate) nonce: String,
    pub(crate) id: Digest,
    pub(crate) valid_before: i64,
}

pub(crate) enum Settlement {
    Paid {
        transaction: String,
        reply: Json,
    },
    Failed(Option<Json>),
    /// The money may have moved.
    Unknown(String),
}

impl Paywall {
    /// Asks `amount`, in the token's smallest unit, for `pay_to`. The facilitator gets 60 seconds.
    ///
    /// # Errors
    /// The address is malformed, the amount is 0, or the facilitator's word could be forged because
    /// it is on another machine without HTTPS.
    pub fn new(
        facilitator: Endpoint,
        token: Token,
        pay_to: &str,
        amount: u128,
    ) -> Result<Self, Error> {
        if amount == 0 || !facilitator.is_private() {
            return Err(Error::Setting(
                "payment needs a price above 0 and an HTTPS facilitator".into(),
            ));
        }
        let (pay_to, client) =
            (checked_address(pay_to)?, Client::new(Duration::from_secs(60), 1 << 16));
        Ok(Self { facilitator, client, token, pay_to, amount, exempt: Vec::new(), seconds: 0 })
    }

    /// Sets how long the facilitator may take.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { client: self.client.timeout(timeout), ..self }
    }

    /// Also trusts the certificate authorities in this PEM file.
    ///
    /// # Errors
    /// It holds no certificate.
    pub fn ca_file(self, path: Option<&Path>) -> Result<Self, Error> {
        Ok(Self { client: self.client.ca_file(path)?, ..self })
    }

    /// Answers for free whoever sends this bearer token, such as an orchestrator.
    ///
    /// # Errors
    /// It has fewer than 16 bytes.
    pub fn exempt(mut self, token: &[u8]) -> Result<Self, Error> {
        if token.len() < 16 {
            return Err(Error::Setting("a bearer token needs at least 16 bytes".into()));
        }
        self.exempt.push(Digest::of(token));
        Ok(self)
    }

    /// Digests are compared, so the time taken says nothing about a token.
    pub(crate) fn is_exempt(&self, headers: &HeaderMap) -> bool {
        bearer_token(headers).is_some_and(|token| self.exempt.contains(&Digest::of(token)))
    }

    /// The 402: version 2 in a header, and version 1 in the body.
    pub(crate) fn demand(&self, resource: &str, why: &str) -> Response {
        let offer = |version, accepts: &str| {
            object()
                .integer("x402Version", version)
                .string("error", why)
                .raw("accepts", format_args!("[{accepts}]"))
        };
        let about = object().string("url", resource).string("description", DESCRIPTION);
        let header = offer(2, &self.requirements(2, resource))
            .object("resource", about.string("mimeType", JSON));
        let old = self.token.short_name.map(|_| self.requirements(1, resource));
        let body = offer(1, &old.unwrap_or_default()).finish().into_string();
        with_header(json(402, body), "payment-required", header.finish())
    }

    pub(crate) fn read(
        &self,
        headers: &HeaderMap,
        resource: &str,
    ) -> Result<Option<Payment>, Problem> {
        let sent = |version, name| Some((version, headers.get(name)?));
        let Some((version, header)) = sent(2, "payment-signature").or(sent(1, "x-payment")) else {
            return Ok(None);
        };
        let bytes = header.to_str().ok().and_then(Base64::decode_any);
        let bytes = bytes.ok_or_else(|| invalid("the payment is not base64"))?;
        let payment =
            Json::parse(bytes).and_then(|json| self.payment(version, json.value(), resource));
        payment
            .map(Some)
            .map_err(|error| invalid(format_args!("the payment is malformed: {error}")))
    }

    /// Only the members of an EIP-3009 authorization go on to the facilitator. Another kind beside
    /// them could be what it settles, while these are what was reserved.
    fn payment(
        &self,
        version: i64,
        sent: Value<'_>,
        resource: &str,
    ) -> Result<Payment, canon::Error> {
        if sent.field("x402Version")?.integer()? != version {
            return Err(sent.invalid(format!("this header takes x402Version {version}")));
        }
        let (payload, requirements) =
            (sent.field("payload")?, self.requirements(version, resource));
        let (given, mut authorization) = (payload.field("authorization")?, object());
        for name in ["from", "to", "value", "validAfter", "validBefore", "nonce"] {
            authorization = authorization.string(name, given.field(name)?.string()?);
        }
        let bytes = |name, length| {
            let value = given.field(name)?;
            hex(value.string()?, length)
                .ok_or_else(|| value.invalid(format!("expected 0x and {length} bytes in hex")))
        };
        let (payer, nonce, before) =
            (bytes("from", 20)?, bytes("nonce", 32)?, given.field("validBefore")?);
        // It is remembered until it lapses, so a far date would let payers fill the store.
        let valid_before = before
            .string()?
            .parse()
            .ok()
            .filter(|&end: &i64| end <= service::now().unix() + 86_400);
        let valid_before =
            valid_before.ok_or_else(|| before.invalid("expected a time within a day"))?;

        let payload = object()
            .string("signature", payload.field("signature")?.string()?)
            .object("authorization", authorization);
        let head = object().integer("x402Version", version);
        let about = match version {
            1 => head.clone().string("scheme", "exact").string("network", self.network(1)),
            _ => head
                .clone()
                .raw("accepted", &requirements)
                .object("resource", object().string("url", resource)),
        };
        let body = head
            .object("paymentPayload", about.object("payload", payload))
            .raw("paymentRequirements", requirements);
        let asset = self.token.address.to_ascii_lowercase();
        Ok(Payment {
            version,
            body: body.finish().into_string(),
            id: replay::id(
                "payment",
                &[self.token.network.as_bytes(), asset.as_bytes(), &payer, &nonce],
            ),
            payer: format!("0x{}", canon::to_hex(payer)),
            nonce: format!("0x{}", canon::to_hex(nonce)),
            valid_before,
        })
    }

    /// The inner error is the facilitator's reason for refusing.
    pub(crate) async fn verify(&self, payment: &Payment) -> Result<Result<(), String>, Problem> {
        let reply = self.ask("verify", payment).await;
        let verdict = reply.as_ref().ok().and_then(|(success, json)| {
            match json.value().get("isValid")?.as_bool()? {
                true => success.then_some(Ok(())),
                false => {
                    Some(Err(text(json, "invalidReason").unwrap_or("invalid_payment").to_owned()))
                }
            }
        });
        verdict.ok_or_else(|| {
            tracing::error!(
                error = reply.err().map(|error| error.to_string()),
                "the facilitator gave no verdict"
            );
            Problem::new(
                502,
                "facilitator_unavailable",
                "the payment could not be checked, and was not taken",
            )
        })
    }

    pub(crate) async fn settle(&self, payment: &Payment) -> Settlement {
        let mut pending = false;
        loop {
            let (success, reply) = match self.ask("settle", payment).await {
                Ok(reply) => reply,
                Err(service::Error::Unreachable(_)) if !pending => return Settlement::Failed(None),
                Err(error) => return Settlement::Unknown(error.to_string()),
            };
            let transaction = text(&reply, "transaction").unwrap_or_default().to_owned();
            let reason = text(&reply, "errorReason").unwrap_or_default();
            match reply.value().get("success").and_then(Value::as_bool) {
                Some(true) if success && !transaction.is_empty() => {
                    return Settlement::Paid { transaction, reply };
                }
                // The official server asks once more, and the facilitator then looks the transaction up.
                Some(false) if reason == "settlement_pending" && !pending => pending = true,
                // A transaction that was sent may yet be mined.
                Some(false)
                    if !pending && transaction.is_empty() && !reason.starts_with("unexpected") =>
                {
                    return Settlement::Failed(Some(reply));
                }
                _ => {
                    return Settlement::Unknown(format!(
                        "reason {}, transaction {}",
                        Quoted(reason),
                        Quoted(&transaction)
                    ));
                }
            }
        }
    }

    /// The receipt's `payment`, and the details that it commits to, in RFC 8785 order.
    pub(crate) fn record(&self, payment: &Payment, transaction: &str) -> (String, String) {
        let details = object()
            .string("amount", &self.amount.to_string())
            .string("asset", &self.token.address)
            .string("network", &self.token.network)
            .string("nonce", &payment.nonce)
            .string("pay_to", &self.pay_to)
            .string("payer", &payment.payer)
            .string("scheme", "exact")
            .string("transaction", transaction)
            .finish();
        let claim = object().string("type", "x402").string("payment_ref", transaction);
        (
            claim
                .string("payment_commitment", &details.digest().to_string())
                .finish()
                .into_string(),
            details.into_string(),
        )
    }

    /// Whether the status was 2xx, and the reply. After a 5xx nothing that it says is relied on.
    async fn ask(&self, route: &str, payment: &Payment) -> Result<(bool, Json), service::Error> {
        let reply = self.client.post(&self.facilitator.join(route), payment.body.clone()).await?;
        let json = Json::parse(&reply.body)
            .ok()
            .filter(|json| json.value().kind() == Kind::Object && reply.status < 500);
        let unreadable =
            || service::Error::Transport(format!("an unusable reply with status {}", reply.status));
        Ok((reply.is_success(), json.ok_or_else(unreadable)?))
    }

    fn requirements(&self, version: i64, resource: &str) -> String {
        let (head, amount) = (
            object().string("scheme", "exact").string("network", self.network(version)),
            self.amount.to_string(),
        );
        let head = match version {
            1 => head
                .string("maxAmountRequired", &amount)
                .string("resource", resource)
                .string("description", DESCRIPTION)
                .string("mimeType", JSON),
            _ => head.string("amount", &amount),
        };
        head.string("asset", &self.token.address)
            .string("payTo", &self.pay_to)
            .raw("maxTimeoutSeconds", self.seconds)
            .object(
                "extra",
                object().string("name", &self.token.name).string("version", &self.token.version),
            )
            .finish()
            .into_string()
    }

    fn network(&self, version: i64) -> &str {
        self.token.short_name.filter(|_| version == 1).unwrap_or(&self.token.network)
    }
}

impl Payment {
    /// Adds the facilitator's reply, in the header of the client's version.
    pub(crate) fn report(&self, response: Response, reply: &Json) -> Response {
        with_header(
            response,
            if self.version == 1 { "x-payment-response" } else { "payment-response" },
            reply,
        )
    }
}

fn with_header(mut response: Response, name: &'static str, json: impl ToString) -> Response {
    if let Ok(value) = Base64::Standard.encode(json.to_string()).parse() {
        response.headers_mut().insert(name, value);
    }
    response
}

pub(crate) fn text<'a>(json: &'a Json, name: &str) -> Option<&'a str> {
    json.value().get(name)?.as_str()
}

fn hex(text: &str, length: usize) -> Option<Vec<u8>> {
    canon::from_hex(text.strip_prefix("0x")?).filter(|bytes| bytes.len() == length)
}

fn checked_address(text: &str) -> Result<String, Error> {
    let usable = hex(text, 20).is_some_and(|bytes| bytes != [0; 20]);
    // The text is not repeated: a private key is also 0x and hex.
    usable
        .then(|| text.to_owned())
        .ok_or(Error::Setting("an address is 0x and 40 hex digits, not all 0".into()))
}

fn object() -> ObjectWriter {
    ObjectWriter::new(Dialect::Jcs)
}

const DESCRIPTION: &str = "One answer with a VIN receipt";
const JSON: &str = "application/json";

/// The id, the name in version 1, and USDC's address and EIP-712 name.
const NETWORKS: [(&str, &str, &str, &str); 2] = [
    ("eip155:8453", "base", "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", "USD Coin"),
    ("eip155:84532", "base-sepolia", "0x036CbD53842c5426634e7929541eC2318f3dCF7e", "USDC"),
];
