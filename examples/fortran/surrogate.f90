! The functions of ../c/surrogate.h. A C array [n][dim] is a Fortran array (dim, n).
module surrogate
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: surrogate_open, surrogate_close, surrogate_dim, surrogate_noise_dim, surrogate_takes_amplitude
  public :: surrogate_mass, surrogate_sample, surrogate_log_density, surrogate_error, surrogate_set_tolerance
  public :: surrogate_parameter_count, surrogate_parameter_name, surrogate_defaults, surrogate_set
  public :: surrogate_is_extrapolated, surrogate_mass_at, surrogate_sample_at, surrogate_log_density_at

  interface
    type(c_ptr) function surrogate_open(bundle, threads) bind(c)
      import
      character(kind=c_char), intent(in) :: bundle(*)  ! ends in c_null_char
      integer(c_int), value :: threads
    end function

    subroutine surrogate_close(model) bind(c)
      import
      type(c_ptr), value :: model
    end subroutine

    integer(c_int) function surrogate_dim(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_int) function surrogate_noise_dim(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    real(c_double) function surrogate_mass(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_int) function surrogate_takes_amplitude(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    integer(c_int) function surrogate_sample(model, n, z, t, A, x) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int64_t), value :: n
      real(c_float), intent(in) :: z(*)
      real(c_float), value :: t, A
      real(c_float), intent(out) :: x(*)
    end function

    integer(c_int) function surrogate_log_density(model, n, x, t, A, log_density) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int64_t), value :: n
      real(c_float), intent(in) :: x(*)
      real(c_float), value :: t, A
      real(c_float), intent(out) :: log_density(*)
    end function

    integer(c_int) function surrogate_parameter_count(model) bind(c)
      import
      type(c_ptr), value :: model
    end function

    subroutine surrogate_defaults(model, values) bind(c)
      import
      type(c_ptr), value :: model
      real(c_float), intent(out) :: values(*)
    end subroutine

    integer(c_int) function surrogate_set(model, values, name, value) bind(c)
      import
      type(c_ptr), value :: model
      real(c_float), intent(inout) :: values(*)
      character(kind=c_char), intent(in) :: name(*)  ! ends in c_null_char
      real(c_float), value :: value
    end function

    integer(c_int) function surrogate_set_tolerance(model, tolerance) bind(c)
      import
      type(c_ptr), value :: model
      real(c_float), value :: tolerance
    end function

    integer(c_int) function surrogate_is_extrapolated(model, values) bind(c)
      import
      type(c_ptr), value :: model
      real(c_float), intent(in) :: values(*)
    end function

    real(c_double) function surrogate_mass_at(model, values) bind(c)
      import
      type(c_ptr), value :: model
      real(c_float), intent(in) :: values(*)
    end function

    integer(c_int) function surrogate_sample_at(model, n, z, t, values, x) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int64_t), value :: n
      real(c_float), intent(in) :: z(*), values(*)
      real(c_float), value :: t
      real(c_float), intent(out) :: x(*)
    end function

    integer(c_int) function surrogate_log_density_at(model, n, x, t, values, log_density) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int64_t), value :: n
      real(c_float), intent(in) :: x(*), values(*)
      real(c_float), value :: t
      real(c_float), intent(out) :: log_density(*)
    end function

    type(c_ptr) function c_name(model, index) bind(c, name="surrogate_parameter_name")
      import
      type(c_ptr), value :: model
      integer(c_int), value :: index
    end function

    type(c_ptr) function c_error() bind(c, name="surrogate_error")
      import
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  function surrogate_error() result(message)
    character(:), allocatable :: message
    message = from_c(c_error())
  end function

  ! The name of values(index), counting from 1. It is empty past the last.
  function surrogate_parameter_name(model, index) result(name)
    type(c_ptr), intent(in) :: model
    integer, intent(in) :: index
    character(:), allocatable :: name
    name = from_c(c_name(model, int(index - 1, c_int)))
  end function

  function from_c(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [strlen(address)])
    text = transfer(letters, repeat(" ", size(letters)))
  end function

end module
