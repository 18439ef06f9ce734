//! Countries (ISO 3166-1) and groups of them.

/// Countries that share a body of law or a treaty.
pub struct Group {
    pub name: &'static str,
    /// Lists of codes with spaces between them.
    pub members: &'static [&'static str],
}

pub const GROUPS: &[Group] = &[
    Group { name: "EU", members: &[EU] },
    Group { name: "EEA", members: &[EU, "IS LI NO"] },
    Group { name: "EFTA", members: &["CH IS LI NO"] },
    Group { name: "GCC", members: &["AE BH KW OM QA SA"] },
];

const EU: &str = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK";

const CODES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT \
    BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH \
    ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT \
    HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS \
    LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI \
    NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG \
    SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG \
    UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW";

/// English names that are accepted in place of a code.
const NAMES: &str = "\
    argentina:AR australia:AU austria:AT belgium:BE brazil:BR bulgaria:BG canada:CA chile:CL china:CN \
    croatia:HR cyprus:CY czech-republic:CZ czechia:CZ denmark:DK estonia:EE finland:FI france:FR \
    germany:DE greece:GR hong-kong:HK hungary:HU iceland:IS india:IN indonesia:ID ireland:IE israel:IL \
    italy:IT japan:JP latvia:LV liechtenstein:LI lithuania:LT luxembourg:LU malaysia:MY malta:MT \
    mexico:MX netherlands:NL new-zealand:NZ norway:NO poland:PL portugal:PT qatar:QA romania:RO \
    russia:RU saudi-arabia:SA singapore:SG slovakia:SK slovenia:SI south-africa:ZA south-korea:KR \
    spain:ES sweden:SE switzerland:CH taiwan:TW uae:AE uk:GB ukraine:UA united-arab-emirates:AE \
    united-kingdom:GB united-states:US usa:US";

/// The alpha-2 code for a code or name in its plain spelling.
pub fn code(name: &str) -> Option<&'static str> {
    let coded = || CODES.split_ascii_whitespace().find(|code| code.eq_ignore_ascii_case(name));
    let named =
        || NAMES.split_ascii_whitespace().find_map(|entry| entry.strip_prefix(name)?.strip_prefix(':'));
    (name.len() == 2).then(coded).flatten().or_else(named)
}
