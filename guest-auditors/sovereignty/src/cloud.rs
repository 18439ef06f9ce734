//! The countries of the large clouds' regions.
//!
//! Names are listed one by one, never matched by prefix: `eu-west-2` is in the United Kingdom and
//! `eu-central-2` in Switzerland, so a region that is not listed must stay unknown.

/// For each country: its regions at AWS, Google Cloud, Azure, Oracle, Scaleway and Hetzner.
const REGIONS: &[(&str, &str)] = &[
    ("AE", "me-central-1 uaenorth uaecentral me-dubai-1 me-abudhabi-1"),
    ("AT", "austriaeast"),
    (
        "AU",
        "ap-southeast-2 ap-southeast-4 australia-southeast1 australia-southeast2 australiaeast \
         australiasoutheast australiacentral australiacentral2 ap-sydney-1 ap-melbourne-1",
    ),
    ("BE", "europe-west1 belgiumcentral"),
    ("BH", "me-south-1"),
    ("BR", "sa-east-1 southamerica-east1 brazilsouth brazilsoutheast sa-saopaulo-1 sa-vinhedo-1"),
    (
        "CA",
        "ca-central-1 ca-west-1 northamerica-northeast1 northamerica-northeast2 canadacentral \
         canadaeast ca-toronto-1 ca-montreal-1",
    ),
    ("CH", "eu-central-2 europe-west6 switzerlandnorth switzerlandwest eu-zurich-1"),
    ("CL", "southamerica-west1 chilecentral sa-santiago-1"),
    (
        "CN",
        "cn-north-1 cn-northwest-1 chinaeast chinaeast2 chinaeast3 chinanorth chinanorth2 \
         chinanorth3",
    ),
    (
        "DE",
        "eu-central-1 eusc-de-east-1 europe-west3 europe-west10 germanywestcentral germanynorth \
         eu-frankfurt-1 fsn1 nbg1",
    ),
    ("ES", "eu-south-2 europe-southwest1 spaincentral eu-madrid-1"),
    ("FI", "europe-north1 hel1"),
    ("FR", "eu-west-3 europe-west9 francecentral francesouth eu-paris-1 eu-marseille-1 fr-par"),
    ("GB", "eu-west-2 europe-west2 uksouth ukwest uk-london-1 uk-cardiff-1"),
    ("HK", "ap-east-1 asia-east2 eastasia"),
    ("ID", "ap-southeast-3 asia-southeast2 indonesiacentral"),
    ("IE", "eu-west-1 northeurope"),
    ("IL", "il-central-1 me-west1 israelcentral il-jerusalem-1"),
    (
        "IN",
        "ap-south-1 ap-south-2 asia-south1 asia-south2 centralindia southindia westindia \
         ap-mumbai-1 ap-hyderabad-1",
    ),
    ("IT", "eu-south-1 europe-west8 europe-west12 italynorth eu-milan-1"),
    (
        "JP",
        "ap-northeast-1 ap-northeast-3 asia-northeast1 asia-northeast2 japaneast japanwest \
         ap-tokyo-1 ap-osaka-1",
    ),
    ("KR", "ap-northeast-2 asia-northeast3 koreacentral koreasouth ap-seoul-1"),
    ("MX", "mx-central-1 northamerica-south1 mexicocentral mx-queretaro-1"),
    ("MY", "ap-southeast-5 malaysiawest"),
    ("NL", "europe-west4 westeurope eu-amsterdam-1 nl-ams"),
    ("NO", "norwayeast norwaywest"),
    ("NZ", "ap-southeast-6 newzealandnorth"),
    ("PL", "europe-central2 polandcentral pl-waw"),
    ("QA", "me-central1 qatarcentral"),
    ("SA", "me-central2 me-jeddah-1 me-riyadh-1"),
    ("SE", "eu-north-1 europe-north2 swedencentral swedensouth eu-stockholm-1"),
    ("SG", "ap-southeast-1 asia-southeast1 southeastasia ap-singapore-1"),
    ("TH", "ap-southeast-7"),
    ("TW", "ap-east-2 asia-east1"),
    (
        "US",
        "us-east-1 us-east-2 us-west-1 us-west-2 us-gov-east-1 us-gov-west-1 us-central1 us-east1 \
         us-east4 us-east5 us-south1 us-west1 us-west2 us-west3 us-west4 eastus eastus2 westus \
         westus2 westus3 centralus northcentralus southcentralus westcentralus usgovvirginia \
         usgovarizona usgovtexas us-ashburn-1 us-phoenix-1 us-chicago-1 us-sanjose-1",
    ),
    ("ZA", "af-south-1 africa-south1 southafricanorth southafricawest af-johannesburg-1"),
];

/// The ISO 3166 code of the country that the region is in.
pub fn country(name: &str) -> Option<&'static str> {
    // Azure shows `westeurope` as "West Europe". Other names keep their hyphens, as AWS's
    // `me-central-1` and Google's `me-central1` are in different countries.
    let joined = name.replace('-', "");
    let is_named = |region: &str| region == name || region == joined;
    REGIONS.iter().find(|(_, regions)| regions.split_ascii_whitespace().any(is_named)).map(|&(code, _)| code)
}
