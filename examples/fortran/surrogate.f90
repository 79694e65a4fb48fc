! The functions of ../c/surrogate.h. A C array [n][dim] is a Fortran array (dim, n).
module surrogate
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: surrogate_open, surrogate_close, surrogate_dim, surrogate_noise_dim, surrogate_takes_amplitude
  public :: surrogate_mass, surrogate_sample, surrogate_log_density, surrogate_error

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
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(c_error(), letters, [strlen(c_error())])
    allocate (character(size(letters)) :: message)
    message = transfer(letters, message)
  end function

end module
