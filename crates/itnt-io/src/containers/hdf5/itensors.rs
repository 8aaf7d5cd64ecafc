//! The trains that the Julia library ITensors stores in HDF5 as an `MPS`, and its operators as an `MPO`, with dense storage.

use hdf5_writer::{
    AttributeBuilder, ByteOrder, CompoundField, DatasetBuilder, Datatype, Hdf5Builder, WriteOptions,
};
use tt_core::{
    AnyField, AnyOperator, C64, Core, Error, Field, Grid, LinearOperator, OperatorCore, Result, Scalar,
    Train, ensure, restrided, with_field,
};

use super::Hdf5;
use crate::containers::hdf5_bytes::has_signature;
use crate::containers::member::{Content, Member};
use crate::containers::store::{Store, guarded, whole};
use crate::variable::ambiguous;
use crate::{Array, Input, Variable};

/// What a chain of tensors is, and the group that itnt writes it to.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Chain {
    kind: &'static str,
    group: &'static str,
}

const STATE: Chain = Chain { kind: "MPS", group: "psi" };
const OPERATOR: Chain = Chain { kind: "MPO", group: "H" };
/// The dataset beside it that has the field's grid, labels and error, as the `.tt` file of a train of zeros.
const GRID: &str = "itnt_grid";

fn groups_of_type<'a>(file: &'a Hdf5, wanted: &'a [&str]) -> impl Iterator<Item = &'a str> {
    let is_one = |(path, own): &(&String, &crate::meta::Attributes)| {
        own.text("type").is_some_and(|kind| wanted.contains(&kind))
            && file.groups.contains_key(&format!("{path}/{}[1]", own.text("type").unwrap_or_default()))
    };
    file.groups.iter().filter(is_one).map(|(path, _)| path.as_str())
}

/// The group of the first of some kinds that an input names, or its only one.
fn chosen_group<'a>(file: &'a Hdf5, input: &Input, kinds: &'a [&str]) -> Result<Option<&'a str>> {
    let wanted = input.params().get::<String>("variable")?;
    let is_wanted = |path: &&str| wanted.as_ref().is_none_or(|name| name.trim_matches('/') == *path);
    let of_kind = |kind: &'a [&str]| groups_of_type(file, kind).filter(is_wanted).collect::<Vec<_>>();
    let found = kinds.chunks(1).map(of_kind).find(|found| !found.is_empty()).unwrap_or_default();
    if found.len() > 1 { Err(ambiguous("hdf5", found.into_iter())) } else { Ok(found.first().copied()) }
}

/// The train that an input names, or its only one. There is none if it names something else or holds none.
pub(super) fn chosen(file: &Hdf5, input: &Input) -> Result<Option<AnyField>> {
    let field = |path: &str| {
        guarded(|| Reader { file, input }.field(path))
            .map_err(|error| error.within(format!("the ITensors train '{}'", path.escape_debug())))
    };
    chosen_group(file, input, &[STATE.kind, OPERATOR.kind])?.map(field).transpose()
}

/// The operator that an input names, or its only one.
pub(crate) fn read_operator(input: &Input) -> Result<AnyOperator> {
    ensure!(has_signature(input), "it is no HDF5 file");
    let file = &Hdf5::open(input)?;
    let path = chosen_group(file, input, &[OPERATOR.kind])?
        .ok_or_else(|| Error::invalid("it holds no such ITensors MPO"))?;
    guarded(|| Reader { file, input }.operator(path))
        .map_err(|error| error.within(format!("the ITensors operator '{}'", path.escape_debug())))
}

/// The train of an HDF5 file, if it is one that holds any.
pub(crate) fn read(input: &Input) -> Result<Option<AnyField>> {
    if has_signature(input) { chosen(&Hdf5::open(input)?, input) } else { Ok(None) }
}

/// The variables of a file, with one for each train in place of its many datasets.
pub(super) fn in_place_of_their_parts(file: &Hdf5, mut variables: Vec<Variable>) -> Vec<Variable> {
    for path in groups_of_type(file, &["MPS", "MPO"]) {
        variables.retain(|own| !own.name.starts_with(&format!("{path}/")) && own.name != GRID);
        let dtype = file.groups[path].text("type").unwrap_or_default().into();
        variables.push(Variable { name: path.into(), dtype, ..Variable::default() });
    }
    variables
}

/// One index of a tensor.
#[derive(Clone, Debug)]
struct Index {
    /// Its number, its prime level and its tags. Two tensors that share all three are joined by it.
    identity: (i128, i128, String),
    dim: usize,
}

/// A tensor, whose first index runs fastest in its values.
struct Tensor {
    indices: Vec<Index>,
    values: Array,
}

impl Tensor {
    fn shares(&self, index: &Index) -> bool {
        self.indices.iter().any(|own| own.identity == index.identity)
    }

    /// Its core between two neighbours, as an operator's, whose rows are the primed indices. A state's has one row. All
    /// other indices that are no bond make the columns, with those tagged `Site` first.
    fn core<T: Scalar>(
        &self,
        before: Option<&Self>,
        after: Option<&Self>,
        chain: Chain,
    ) -> Result<([usize; 4], Vec<T>)> {
        let bond = |other: Option<&Self>| -> Vec<usize> {
            let mut places: Vec<usize> = (0..self.indices.len())
                .filter(|&place| other.is_some_and(|other| other.shares(&self.indices[place])))
                .collect();
            places.sort_by_key(|&place| &self.indices[place].identity);
            places
        };
        let left = bond(before);
        let right = bond(after);
        ensure!(left.iter().all(|place| !right.contains(place)), "one of its indices joins three tensors");
        let mut site: Vec<usize> =
            (0..self.indices.len()).filter(|place| !left.contains(place) && !right.contains(place)).collect();
        site.sort_by_key(|&place| !self.indices[place].identity.2.split(',').any(|tag| tag == "Site"));
        let level = |&place: &usize| self.indices[place].identity.1;
        let least = site.iter().map(level).min();
        let (rows, site): (Vec<usize>, Vec<usize>) =
            site.iter().partition(|place| chain == OPERATOR && Some(level(place)) > least);
        ensure!(
            chain == STATE || !rows.is_empty(),
            "it has no primed index, so its rows cannot be told from its columns"
        );
        let order = [&left[..], &rows, &site, &right].concat();
        let size = |places: &[usize]| places.iter().map(|&place| self.indices[place].dim).product::<usize>();
        let counts: Vec<u64> = order.iter().map(|&place| self.indices[place].dim as u64).collect();
        let stride = |&place: &usize| self.indices[..place].iter().map(|own| own.dim as isize).product();
        let values =
            restrided(&self.values.values::<T>(), 0, &counts, &order.iter().map(stride).collect::<Vec<_>>());
        Ok(([size(&left), size(&rows), size(&site), size(&right)], values))
    }
}

/// The cores that `build` makes of each tensor's shape and values.
fn cores<T: Scalar, C>(
    tensors: &[Tensor],
    chain: Chain,
    build: impl Fn([usize; 4], Vec<T>) -> Result<C>,
) -> Result<Vec<C>> {
    for (site, tensor) in tensors.iter().enumerate().skip(2) {
        let is_far = |index: &Index| tensors[0].shares(index) && !tensors[site - 1].shares(index);
        ensure!(
            !tensor.indices.iter().any(is_far),
            "its tensor {} is joined to its first, so it is no open chain",
            site + 1
        );
    }
    let core = |site: usize| {
        let before = site.checked_sub(1).map(|before| &tensors[before]);
        tensors[site]
            .core(before, tensors.get(site + 1), chain)
            .and_then(|(shape, values)| build(shape, values))
            .map_err(|error| error.within(format!("tensor {}", site + 1)))
    };
    (0..tensors.len()).map(core).collect()
}

fn train<T: Scalar>(tensors: &[Tensor]) -> Result<Field<T>> {
    Field::bare(Train::new(cores(tensors, STATE, |[left, _, dim, right], values| {
        Core::new(left, dim, right, values)
    })?)?)
}

fn operator<T: Scalar>(tensors: &[Tensor], grid: Option<&Grid>) -> Result<LinearOperator<T>> {
    let operator = LinearOperator::from_cores(cores(tensors, OPERATOR, |shape, values| {
        OperatorCore::new(shape, &values)
    })?)?;
    let fits = |grid: &&Grid| grid.dims() == operator.input_dims() && grid.dims() == operator.output_dims();
    grid.filter(fits).into_iter().try_fold(operator, LinearOperator::on_grid)
}

fn any_is_complex(tensors: &[Tensor]) -> bool {
    tensors.iter().any(|own| own.values.dtype().is_complex())
}

struct Reader<'a> {
    file: &'a Hdf5,
    input: &'a Input,
}

impl Reader<'_> {
    fn member(&self, path: &str) -> Result<&Member> {
        let members = self.file.members();
        let place = members.binary_search_by(|own| own.name.as_str().cmp(path));
        place.map(|place| &members[place]).map_err(|_| Error::invalid(format!("it lacks '{path}'")))
    }

    fn numbers(&self, path: &str) -> Result<Array> {
        let member = self.member(path)?;
        ensure!(member.dtype().is_some(), "'{path}' holds no numbers");
        let spans = whole(&member.shape);
        self.input
            .options()
            .reserve("reading it", 3.0 * size_of::<C64>() as f64 * tt_core::Span::points(&spans))?;
        self.file.read(member, &spans)
    }

    fn whole_number(&self, path: &str) -> Result<i128> {
        let own = self.numbers(path)?;
        ensure!(own.dtype().is_integer(), "'{path}' is no whole number");
        Ok(own.dtype().wholes(own.bytes())[0])
    }

    fn kind(&self, path: &str) -> Option<&str> {
        self.file.groups.get(path)?.text("type")
    }

    fn index(&self, path: &str) -> Result<Index> {
        let tags = self.member(&format!("{path}/tags/tags")).ok().filter(|own| own.content == Content::Texts);
        let tags = tags.and_then(|own| self.file.texts(own).ok()).unwrap_or_default().concat();
        let number = |name: &str| self.whole_number(&format!("{path}/{name}"));
        let dim =
            usize::try_from(number("dim")?).map_err(|_| Error::invalid(format!("'{path}' has no size")))?;
        Ok(Index { identity: (number("id")?, number("plev")?, tags), dim })
    }

    fn tensor(&self, path: &str) -> Result<Tensor> {
        // Its earliest versions had the second name.
        let places = ["storage", "store"].map(|name| format!("{path}/{name}"));
        let found = places.iter().find_map(|place| Some((place, self.kind(place)?)));
        let (storage, kind) = found.ok_or_else(|| Error::invalid(format!("it lacks '{path}/storage'")))?;
        ensure!(
            !kind.contains("BlockSparse"),
            "it has block-sparse storage ({kind}), for quantum numbers; in Julia, write dense(psi)"
        );
        ensure!(kind.starts_with("Dense"), "it has the storage {kind}, and only dense storage can be read");
        let count = self.whole_number(&format!("{path}/inds/length"))?;
        let indices = (1..=count).map(|number| self.index(&format!("{path}/inds/index_{number}")));
        let indices = indices.collect::<Result<Vec<Index>>>()?;
        let values = self.numbers(&format!("{storage}/data"))?;
        ensure!(
            !self.member(&format!("{storage}/data"))?.attributes.has("__complex__"),
            "it has complex numbers as the C++ library writes them; read and write it in Julia first"
        );
        let needed = indices.iter().try_fold(1u64, |points, own| points.checked_mul(own.dim as u64));
        ensure!(
            needed == Some(values.shape().iter().product()),
            "the values of '{path}' do not fit its indices"
        );
        Ok(Tensor { indices, values })
    }

    fn tensors(&self, path: &str, chain: Chain) -> Result<Vec<Tensor>> {
        let sites = self.whole_number(&format!("{path}/length"))?;
        (1..=sites).map(|site| self.tensor(&format!("{path}/{}[{site}]", chain.kind))).collect()
    }

    /// The field of zeros that itnt wrote beside a chain.
    fn like(&self, path: &str, chain: Chain) -> Result<Option<Field>> {
        let grid = self.numbers(GRID).ok().filter(|_| path == chain.group);
        grid.map(|grid| crate::store::read(grid.bytes(), self.input.options())?.into_real()).transpose()
    }

    fn operator(&self, path: &str) -> Result<AnyOperator> {
        let tensors = self.tensors(path, OPERATOR)?;
        let like = self.like(path, OPERATOR)?;
        let grid = like.as_ref().map(Field::grid);
        Ok(if any_is_complex(&tensors) {
            operator::<C64>(&tensors, grid)?.into()
        } else {
            operator::<f64>(&tensors, grid)?.into()
        })
    }

    fn field(&self, path: &str) -> Result<AnyField> {
        ensure!(
            self.kind(path) == Some(STATE.kind),
            "it is an operator (MPO), not a state; load it as a LinearOperator"
        );
        let tensors = self.tensors(path, STATE)?;
        let bare: AnyField = match any_is_complex(&tensors) {
            true => train::<C64>(&tensors)?.into(),
            false => train::<f64>(&tensors)?.into(),
        };
        let Some(like) = self.like(path, STATE)?.filter(|like| like.grid().dims() == bare.grid().dims())
        else {
            return Ok(bare);
        };
        with_field!(bare, own => Ok(dressed(Field::new(own.train().clone(), like.grid().clone())?, &like).into()))
    }
}

fn dressed<T: Scalar, U: Scalar>(field: Field<T>, like: &Field<U>) -> Field<T> {
    let field = field.with_labels(like.labels().clone()).with_uncertainty(like.uncertainty());
    if like.kind().is_whole() { field.with_kind(like.kind()) } else { field }
}

/// The file that is being put together.
struct Writer(Hdf5Builder);

type Written = hdf5_writer::Result<Writer>;

impl Writer {
    fn group(self, path: &str, kind: &str) -> Written {
        let own = self.0.group_attribute(path, AttributeBuilder::fixed_string("type", kind));
        Ok(Self(own.group_attribute(path, AttributeBuilder::scalar("version", 1i64)?)))
    }

    fn dataset(self, dataset: DatasetBuilder) -> Self {
        Self(self.0.dataset(dataset))
    }

    fn number(self, path: String, number: usize) -> Written {
        Ok(self.dataset(DatasetBuilder::typed_data(path, [], &[number as i64])?))
    }

    fn index(self, path: &str, index: &Index) -> Written {
        let (id, level, tags) = &index.identity;
        let own = Self(self.0.group_attribute(path, AttributeBuilder::fixed_string("space_type", "Int")));
        own.group(path, "Index")?
            .group(&format!("{path}/tags"), "TagSet")?
            .dataset(DatasetBuilder::fixed_string_data(format!("{path}/tags/tags"), [], &[tags])?)
            .dataset(DatasetBuilder::typed_data(format!("{path}/id"), [], &[*id as u64])?)
            .number(format!("{path}/dim"), index.dim)?
            .number(format!("{path}/dir"), 0)?
            .number(format!("{path}/plev"), *level as usize)
    }

    /// A core in C order is the tensor with its indices in the opposite order.
    fn tensor<T: Scalar>(
        self,
        chain: Chain,
        site: usize,
        sites: usize,
        (shape, values): &([usize; 4], Vec<T>),
        first_id: u64,
    ) -> Written {
        let [left, rows, columns, right] = *shape;
        let index = |number: usize, level: i128, tags: String, dim: usize| Index {
            identity: (first_id.wrapping_add(number as u64).into(), level, tags),
            dim,
        };
        // An operator's bonds are not those of a state on the same sites.
        let bond = |number: usize| 2 * number + 1 + if chain == OPERATOR { 2 * sites } else { 0 };
        let indices = [
            (site < sites).then(|| index(bond(site), 0, format!("Link,l={site}"), right)),
            Some(index(2 * site, 0, format!("Site,n={site}"), columns)),
            (chain == OPERATOR).then(|| index(2 * site, 1, format!("Site,n={site}"), rows)),
            (site > 1).then(|| index(bond(site - 1), 0, format!("Link,l={}", site - 1), left)),
        ];
        let path = format!("{}/{}[{site}]", chain.group, chain.kind);
        let mut own = self.group(&path, "ITensor")?.group(&format!("{path}/inds"), "IndexSet")?;
        for (number, index) in (1..).zip(indices.iter().flatten()) {
            own = own.index(&format!("{path}/inds/index_{number}"), index)?;
        }
        let double = Datatype::FloatingPoint { size: 8, byte_order: ByteOrder::LittleEndian };
        let part = |name: &str, byte_offset: u32| CompoundField {
            name: name.into(),
            byte_offset,
            datatype: double.clone(),
        };
        let (kind, datatype) = match T::COMPLEX {
            true => (
                "Dense{ComplexF64}",
                Datatype::Compound { size: 16, fields: vec![part("r", 0), part("i", 8)] },
            ),
            false => ("Dense{Float64}", double.clone()),
        };
        let data = DatasetBuilder::new(format!("{path}/storage/data"), datatype, [values.len() as u64]);
        own.dataset(data.raw_data(crate::dtype::to_bytes(values)))
            .number(format!("{path}/inds/length"), indices.iter().flatten().count())?
            .group(&format!("{path}/storage"), kind)
    }
}

/// The bytes of a file with the field as the `MPS` named `psi`.
pub(crate) fn write<T: Scalar>(field: &Field<T>) -> Result<Vec<u8>> {
    let core = |core: &Core<T>| ([core.left(), 1, core.dim(), core.right()], core.data().to_vec());
    let cores: Vec<_> = field.train().plain_cores()?.iter().map(core).collect();
    write_chain(STATE, &cores, Some(dressed(zeros_on(field.grid())?, field)))
}

/// The bytes of a file with the operator as the `MPO` named `H`.
pub(crate) fn write_operator<T: Scalar>(operator: &LinearOperator<T>) -> Result<Vec<u8>> {
    let cores: Vec<_> = operator.cores().iter().map(|core| (core.shape(), core.to_dense())).collect();
    write_chain(OPERATOR, &cores, operator.grid().map(zeros_on).transpose()?)
}

fn zeros_on(grid: &Grid) -> Result<Field> {
    Field::new(Train::constant(&grid.dims(), 0.0)?, grid.clone())
}

fn write_chain<T: Scalar>(
    chain: Chain,
    cores: &[([usize; 4], Vec<T>)],
    like: Option<Field>,
) -> Result<Vec<u8>> {
    let grid = like.as_ref().map(crate::store::exact).transpose()?;
    // Chains on the same sites get the same site indices, so that Julia can contract them. It tells bonds apart itself.
    let dims: Vec<u8> = cores.iter().flat_map(|(shape, _)| (shape[2] as u64).to_le_bytes()).collect();
    let first_id = u64::from(crc32fast::hash(&dims)) << 32;
    let sites = cores.len();
    let group = chain.group;
    let written = || {
        let mut own = Writer(Hdf5Builder::new());
        if let Some(grid) = &grid {
            own = own.dataset(DatasetBuilder::typed_data(GRID, [grid.len() as u64], grid)?);
        }
        own = own.group(group, chain.kind)?.number(format!("{group}/length"), sites)?;
        // These two say that no core is known to be orthogonal.
        own = own.number(format!("{group}/llim"), 0)?.number(format!("{group}/rlim"), sites + 1)?;
        for (site, core) in (1..).zip(cores) {
            own = own.tensor(chain, site, sites, core, first_id)?;
        }
        own.0.into_plan()?.encode(WriteOptions::default())
    };
    written().map_err(|error| Error::invalid(format!("it cannot be stored for ITensors: {error}")))
}
